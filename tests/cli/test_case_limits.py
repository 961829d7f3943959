"""The limits of size and nesting for case files and overrides, and how an override is read."""

import os
import tomllib
import tracemalloc

import pytest
from strip import STEADY

from dualporosity import InputError
from dualporosity.base.limits import MAX_CASE_BYTES, MAX_CASE_DEPTH
from dualporosity.case.reading import override, read_case
from dualporosity.formats.toml import parsing

PAST_A_LIMIT = {
    "header": ("[solver" + ".ksp_" * 3000 + "]", "nested more than 32 deep"),
    "dotted key": ("a" + ".a" * 50_000 + " = 1", "nested more than 32 deep"),
    "quoted key": ("'a'" + ' . "b"' * 50_000 + " = 1", "nested more than 32 deep"),
    "inline tables": ("a = " + "{b = " * 3000 + "1" + "}" * 3000, "nested more than 32 deep"),
    "open lists": ("a = " + "[\n" * 100_000, "nested more than 32 deep"),
    "number": ("a = 0." + "1" * 100_000, "more than 1,000 characters"),
    "keys": (("a" + ".a" * 24 + " = 1\n") * 20_001, "more than 500,000 keys"),
}


@pytest.mark.parametrize("name", PAST_A_LIMIT)
def test_the_parser_never_sees_a_file_that_is_past_a_limit(tmp_path, monkeypatch, name):
    text, message = PAST_A_LIMIT[name]
    (tmp_path / "case.toml").write_text(f"{STEADY}{text}\n")
    monkeypatch.delattr(tomllib, "loads")
    with pytest.raises(InputError, match=f"case.toml: .*{message}"):
        read_case(tmp_path / "case.toml")


def test_a_file_that_is_too_large_is_not_read_whole(tmp_path):
    path = tmp_path / "case.toml"
    path.touch()
    os.truncate(path, 8 * MAX_CASE_BYTES)
    tracemalloc.start()
    with pytest.raises(InputError, match="at most 32 MiB"):
        read_case(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2 * MAX_CASE_BYTES


@pytest.mark.parametrize("shape", ["a{0} = 1", "[a{1}]\nb.c = 1", "a{2} = [{{b.c = 1}}]"])
def test_headers_keys_and_lists_count_together(shape):
    def nested(depth):
        return shape.format(*(".a" * (depth - others) for others in (1, 3, 4)))

    assert parsing.parse(nested(MAX_CASE_DEPTH)) == tomllib.loads(nested(MAX_CASE_DEPTH))
    with pytest.raises(InputError, match="nested more than"):
        parsing.parse(nested(MAX_CASE_DEPTH + 1))


def test_strings_comments_and_long_lists_are_no_nesting():
    noise = "[{." * 50 + "." * 50 + "a" * 2000
    text = f"""# it's {noise}
    basic = "\\" {noise} \\\\"  # "
    literal = '{noise}\\'
    long = \"\"\"{noise} "" \\\"\"\"
    {noise}\"\"\"\"
    raw = '''{noise} ''
    {noise}''''
    "{noise}" = [{", ".join(["[1.5, 2.5]"] * 5000)}]
    """
    assert parsing.parse(text) == tomllib.loads(text)
    assert parsing.comments(text) == [f"# it's {noise}", '# "']


@pytest.mark.parametrize(
    "assignment, message",
    [
        ("solver" + ".ksp_" * 3000 + "=1", "more than 32 parts"),
        ('"a"' + ".a" * 50_000 + "=1", "more than 32 parts"),
        ("probes.p=" + "[" * 3000 + "]" * 3000, "nested more than 32 deep"),
        ("solver={a" + ".a" * 50_000 + "=1}", "nested more than 32 deep"),
        ("solver" + ".ksp_" * 20 + "={a" + ".a" * 20 + "=1}", "nested more than 32 deep"),
        ("degree=1\npenalty='paper'", "more than one key"),
        ('regions.a"b=1', "quotation marks only around whole names"),
    ],
    ids=range(7),
)
def test_overrides_have_the_same_limits(tmp_path, assignment, message):
    (tmp_path / "case.toml").write_text(STEADY)
    with pytest.raises(InputError, match=message):
        read_case(tmp_path / "case.toml", [assignment])


@pytest.mark.parametrize(
    "assignment, expected",
    [
        ("côté sud . p = 95 bar", {"côté sud": {"p": "95 bar"}}),
        ("o'brien.p='a=b'", {"o'brien": {"p": "a=b"}}),
        ("'a.b'.\"k=1\".é=[1]", {"a.b": {"k=1": {"é": [1]}}}),
        ("p=" + " - 0.5" * 40, {"p": ("- 0.5 " * 40).strip()}),
    ],
    ids=range(4),
)
def test_how_an_override_is_read(assignment, expected):
    data = {}
    override(data, assignment)
    assert data == expected
