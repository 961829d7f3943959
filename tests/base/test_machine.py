"""The memory limit and the kind of processor, from mock /proc and /sys folders."""

from types import SimpleNamespace

import pytest

from dualporosity.base import machine

TOTAL, NONE = 1000, 9223372036854771712
GROUP, MOUNTS = "proc/self/cgroup", "proc/self/mountinfo"
V1, V2 = "sys/fs/cgroup/memory", "sys/fs/cgroup"
CASES = {
    "no control groups": (TOTAL, {}),
    "version 2 in a container": (300, {GROUP: "0::/", f"{V2}/memory.max": 300}),
    "a limit above the machine's": (TOTAL, {GROUP: "0::/a", f"{V2}/a/memory.max": 5000}),
    "Slurm on version 2": (
        200,
        {
            GROUP: "0::/slurm/job_7/step_0/task:0",
            MOUNTS: f"30 23 0:26 / /{V2} rw,nosuid shared:4 - cgroup2 cgroup2 rw,nsdelegate",
            f"{V2}/slurm/memory.max": 900,
            f"{V2}/slurm/job_7/memory.max": 200,
            f"{V2}/slurm/job_7/step_0/memory.max": 400,
            f"{V2}/slurm/job_7/step_0/task:0/memory.max": "max",
            f"{V2}/slurm/job_8/memory.max": 100,
        },
    ),
    "Slurm on version 1": (
        200,
        {
            GROUP: "5:cpu,cpuacct:/other\n4:memory:/slurm/job_7/step_0\n0::/",
            f"{V1}/memory.limit_in_bytes": NONE,
            f"{V1}/other/memory.limit_in_bytes": 100,
            f"{V1}/slurm/job_7/memory.limit_in_bytes": 200,
            f"{V1}/slurm/job_7/step_0/memory.limit_in_bytes": NONE,
        },
    ),
    "a mount of one branch, elsewhere": (
        250,
        {
            GROUP: "4:cpu,memory:/docker/abc/inner",
            MOUNTS: r"36 32 0:33 /docker/abc /my\040groups rw - cgroup cgroup rw,cpu,memory",
            "my groups/memory.limit_in_bytes": 500,
            "my groups/inner/memory.limit_in_bytes": 250,
        },
    ),
    "a hidden parent": (
        150,
        {GROUP: "4:memory:/", f"{V1}/memory.stat": "cache 1\nhierarchical_memory_limit 150"},
    ),
    "files that make no sense": (TOTAL, {GROUP: "?", MOUNTS: "?", f"{V2}/memory.max": "-1"}),
}


@pytest.mark.parametrize("name", CASES)
def test_the_lowest_limit_of_the_processs_groups_counts(tmp_path, monkeypatch, name):
    expected, files = CASES[name]
    for path, text in files.items():
        (tmp_path / path).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / path).write_text(f"{text}\n")
    monkeypatch.setattr(machine, "_ROOT", tmp_path)
    monkeypatch.setattr(machine.psutil, "virtual_memory", lambda: SimpleNamespace(total=TOTAL))
    assert machine.node_memory() == expected


X86 = "processor\t: 0\nvendor_id\t: V\nmodel\t\t: 1\ncpu MHz\t\t: 2445.4\nflags\t\t: sse2 avx2\n"
ARM = "processor\t: 0\nBogoMIPS\t: 50.00\nFeatures\t: fp asimd\nCPU part\t: 0xd0c\n"


def test_processors_differ_by_their_instructions_alone(tmp_path, monkeypatch):
    def identity(listing, host="a"):
        (tmp_path / "proc/cpuinfo").write_text(listing)
        monkeypatch.setattr(machine.platform, "node", lambda: host)
        return machine.processor_id.__wrapped__()

    (tmp_path / "proc").mkdir()
    monkeypatch.setattr(machine, "_ROOT", tmp_path)
    assert identity(X86) == identity(f"{X86.replace('2445', '3100')}\n{X86}", host="b")
    assert identity(X86) != identity(X86.replace("avx2", "avx2 avx512f"))
    assert identity(ARM) == identity(ARM.replace("50.00", "2100.00"), host="b")
    assert identity(ARM) != identity(ARM.replace("asimd", "asimd sve"))
    assert identity("") != identity("", host="b")
