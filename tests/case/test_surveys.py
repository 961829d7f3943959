"""Surveys from files, with ids of any kind and order, and with values by link or by station."""

from types import SimpleNamespace

import numpy as np
import pytest
from mpi4py import MPI

import dualporosity as dp
from dualporosity.case.pipes import schema
from dualporosity.case.pipes.tables import pipe_values
from dualporosity.case.validation import validated

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
POINTS = [(20, 150), (90, 170), (160, 140), (230, 180)]
TREE = [(0, 1), (1, 2), (1, 3)]
LOOP = [*TREE, (2, 3)]
SIZES = [1.2, 0.9, 0.5, 0.8]
IDS = [
    ["3", "1", "4", "2"],
    ["0", "1", "2", "3"],
    ["1007", "-5", "12", "300"],
    ["entrance", "A2", "sump", "B 1"],
    ["spring", "2", "3", "2a"],
    ["1.1", "1.10", "1.100", "1.2.10"],
]


def rows(header, *lines, mark=","):
    return "\n".join([header.replace(",", mark), *(mark.join(map(str, each)) for each in lines)])


def points_of(ids, header="id,x,y", mark=","):
    return rows(header, *((name, *xy) for name, xy in zip(ids, POINTS, strict=True)), mark=mark)


def links_of(ids, links=TREE, header="from,to", mark=","):
    return rows(header, *((ids[a], ids[b]) for a, b in links), mark=mark)


@pytest.fixture
def pipe(tmp_path):
    """Make a `Pipe` of a case's keys. A text, or a text and its keys, stands for a file."""

    def make(at=(), diameter=1.0, **keys):
        keys["diameter"], names = diameter, {}
        for key, value in keys.items():
            text, own = value if isinstance(value, tuple) else (value, {})
            if isinstance(text, str):
                name = names.setdefault(text, f"{key}.csv")
                (tmp_path / name).write_text(text)
                keys[key] = {"file": name} | own
        domain = SimpleNamespace(comm=MPI.COMM_SELF, cells=SimpleNamespace(dim=2))
        values = pipe_values(validated(schema.Pipe, keys), tmp_path, domain, "m")[0]
        return dp.Pipe(**values, at=dict.fromkeys(at, dp.Boundary()))

    return make


def assert_wired(pipe, links=TREE):
    survey = pipe._survey
    assert survey.points[survey.links].tolist() == np.array(POINTS)[np.array(links)].tolist()


def means(links):
    return pytest.approx([(SIZES[a] + SIZES[b]) / 2 for a, b in links])


@pytest.mark.parametrize("ids", IDS)
@pytest.mark.parametrize("mark", ",;\t")
@pytest.mark.parametrize(
    "names", [("id,x,y", "from_id,to_id"), ("Station,East,North", "From Station,To Station")]
)
def test_links_and_conditions_refer_to_ids(pipe, ids, mark, names):
    points, links = points_of(ids, names[0], mark), links_of(ids, TREE, names[1], mark)
    found = pipe(points=points, links=links, at=[ids[2]])
    assert_wired(found)
    assert found._listed()[ids[2]][0] == 2


@pytest.mark.parametrize("ids", IDS[1:5])
@pytest.mark.parametrize("mark", [",", "  "])
def test_ids_need_no_header_where_they_are_no_row_numbers(pipe, ids, mark):
    assert_wired(pipe(points=points_of(ids, "", mark), links=links_of(ids, TREE, "", mark)))


@pytest.mark.parametrize(
    ("points", "links"),
    [
        (points_of(IDS[0]), "to,length,from\n1,70,3\n4,70,1\n2,70,1"),
        (points_of(IDS[0]), "3.0,1.0\n1.0,4.0\n1.0,2.0"),
        (points_of(IDS[0]), [[3, 1], [1, 4], [1, 2]]),
        (points_of(IDS[3]), [["entrance", "A2"], ["A2", "sump"], ["A2", "B 1"]]),
        (points_of(IDS[3]), links_of("1234")),
        (points_of(IDS[1], ",x,y"), links_of("1234")),
        (points_of(IDS[1], ",x,y"), links_of(IDS[1])),
        (points_of("1234", ""), links_of("1234")),
        ((points_of(IDS[0]), {"id_column": False}), links_of("1234")),
        ((points_of(IDS[0], "Messpunkt,a,b"), {"id_column": 1}), links_of(IDS[0])),
        (points_of(map("{},{}".format, "1234", "abcd"), "no,name,x,y"), links_of("abcd")),
        ("y (cm),x (m)\n15000,20\n17000,90\n14000,160\n18000,230", links_of("1234")),
    ],
)
def test_other_ways_to_write_the_same_survey(pipe, points, links):
    assert_wired(pipe(points=points, links=links))


def test_ids_may_be_listed_in_the_case_or_in_python(pipe):
    links = [[7, "b"], ["b", 0], ["b", 1.5]]
    keys = {"points": [list(each) for each in POINTS], "ids": [7, "b", 0, 1.5], "links": links}
    assert_wired(pipe(**keys))
    found = dp.Pipe(**keys, diameter=dict(zip(keys["ids"], SIZES, strict=True)))
    assert_wired(found)
    assert found._values()["diameter"] == means(TREE)
    ids = np.array([30, 10, 40, 20])
    assert_wired(dp.Pipe(points=POINTS, ids=ids, links=1.0 * ids[np.array(TREE)], diameter=1))


@pytest.mark.parametrize("ids", IDS)
@pytest.mark.parametrize("links", [TREE, LOOP])
def test_a_link_takes_the_mean_of_its_stations_in_any_order(pipe, ids, links):
    sizes = rows("id,width (cm)", *((ids[n], 100 * SIZES[n]) for n in (2, 0, 3, 1)))
    found = pipe(points=points_of(ids), links=links_of(ids, links), diameter=sizes)
    assert found._values()["diameter"] == means(links)


@pytest.mark.parametrize("links", [TREE, LOOP])
def test_the_points_own_file_has_values_by_station(pipe, links):
    text = rows("x,y,d", *((*xy, size) for xy, size in zip(POINTS, SIZES, strict=True)))
    found = pipe(points=text, links=links_of("1234", links), diameter=(text, {"column": "d"}))
    assert found._values()["diameter"] == means(links)
    found = pipe(path=text, diameter=(text, {"column": "d"}))
    assert found._values()["diameter"] == means([(0, 1), (1, 2), (2, 3)])


def test_values_by_link_stay_so(pipe):
    def diameters(links, diameter):
        found = pipe(points=points_of("1234"), links=links, diameter=diameter)
        return found._values()["diameter"].tolist()

    own = "id,from,to,d\n4,1,2,5\n3,2,3,6\n2,2,4,7\n1,3,4,8"
    assert diameters(own, (own, {"column": "d"})) == [5, 6, 7, 8]
    assert diameters(own, "from,to,d\n4,3,8\n1,2,5\n2,4,7\n2,3,6") == [5, 6, 7, 8]
    assert diameters(own, ("link,d\n1,5\n2,6\n3,7\n4,8", {"column": "d"})) == [5, 6, 7, 8]
    assert diameters(own, "start,end,d\n0,10,5\n10,25,6\n25,30,7\n30,50,8") == [5, 6, 7, 8]
    numbered = "id,d\n1,5\n2,6\n3,7\n4,8"
    assert diameters(own, (numbered, {"column": "d", "id_column": False})) == [5, 6, 7, 8]
    with pytest.warns(UserWarning, match="as many rows as there are links.*id_column = false"):
        assert diameters(own, numbered) == [5.5, 6.5, 7, 7.5]
    with pytest.warns(UserWarning, match="taken to number the links"):
        assert diameters(links_of("1234"), numbered[:-4]) == [5, 6, 7]


def test_stations_without_a_value_need_a_default(pipe):
    keys = {"points": points_of("abcd"), "links": links_of("abcd")}
    sizes = "id;d\nd;80\nb;-1\na;120"
    with pytest.raises(dp.InputError, match=r"no value for 2 station\(s\) \(b, c\).*default"):
        pipe(**keys, diameter=("station" + sizes[2:], {"missing": -1}))
    found = pipe(**keys, diameter=(sizes, {"missing": -1, "unit": "cm", "default": 50}))
    assert found._values()["diameter"] == pytest.approx([0.85, 0.5, 0.65])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"links": "from,to\na,b\nb,e"}, "link 2 goes to point e, but no point has this id"),
        ({"links": "from,to\nx1,x2\na,b"}, "line 2: no point has the id x1 or x2"),
        ({"links": "from,to\na,b\nb,"}, "line 3: an end of the link is missing"),
        ({"links": "1,2\n0,1"}, "link 2 goes to point 0.*column 'id'"),
        ({"at": [1]}, "at.1: no point has this id. .*a, b, c, d"),
        ({"points": points_of("abcd") + "\nb,5,5"}, "points 2 and 5 both have the id b"),
        ({"points": points_of(IDS[0], "FID,x,y"), "links": "1,2\n2,3"}, "id_column = 1.*= false"),
        ({"diameter": "id,d\na,1\nb,1\nc,1\nd,1\nb,2"}, "line 6: station b has another value"),
        ({"diameter": "id,d\na,1\nb,3\nc,-1\nd,1"}, "at point c is negative"),
        ({"diameter": "id,d\na,1\nb,0\nc,0\nd,1"}, r"link 2 \[b to c\] must be positive"),
        ({"diameter": "id,d\nc,1\na,1\nb,1"}, "may be the 3 links in order, or the stations"),
        ({"diameter": "id,w,h\na,1,1\nb,1,1"}, r"2 columns \(w, h\)"),
        ({"diameter": ("d (cm)\n1\n2\n3", {"unit": "m"})}, "in 'cm', but the case gives"),
    ],
)
def test_a_fault_names_the_station(pipe, changes, message):
    with pytest.raises(dp.InputError, match=message):
        pipe(**{"points": points_of("abcd"), "links": links_of("abcd")} | changes)


def test_row_numbers_beside_other_ids_are_warned_of(pipe):
    with pytest.warns(UserWarning, match="a link ends at 4, which is not in 'id'"):
        assert_wired(pipe(points=points_of(IDS[1]), links=links_of("1234")))


def test_what_is_merged_is_named_by_its_id(pipe):
    found = pipe(points=points_of("abcd") + "\ne,90,170\nf,1,1", links=links_of("abcd") + "\ne,b")
    assert found._survey.merged == [
        "1 repeated point(s) merged (e into b)",
        "1 link(s) of no length left out (4 [e to b])",
        "1 point(s) on no link left out (f)",
    ]
