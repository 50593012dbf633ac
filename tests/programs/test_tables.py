"""Outputs from tables: bare numbers, rows after a heading, and CSV."""

import math
import tomllib
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from parmin import InputError
from parmin.problem.evaluation import EvaluationError
from parmin.programs.outputs import locate_outputs, read_text
from parmin.programs.proposals import proposals
from parmin.programs.selection import Selection

RECORDED = Path(__file__).with_name("recorded")
BEAM = (RECORDED / "calculix_beam.dat").read_text()
POLAR = (RECORDED / "xfoil_polar.txt").read_text()
STEPS = "Step 1\n 1 2.5\n 2 3.5\n\nStep 12\n\n 1 4.5\n 2 5.5\n\n 7 9.0\n"


def read(text, last=False, **keys):
    return Selection.parse("out", keys).read(text, last)


@pytest.mark.parametrize(
    "text",
    [
        "t,v\n0,1.5\n1,-2.25\n",
        "t [s],v [V]\n0,1.5\n1,-2.25",
        '"t"  ,  "v"\n0 , 1.5 ,\n1 , -2.25 ,\n',
        "sep=;\nt;v\n0;1,5\n1;-2,25\n",
        "t;v\n0;1,500\n1;-2,250\n",
        't,v\n0,"1,5"\n1,"-2,25"\n',
        "t\tv (V)\n0\t1,5\n1\t-2,25\n",
        "Sweep of v,\nRun 7, 2024\n,\nt,v\ns,V\n0,1.5\n,\n\n1,-2.25\nTotal,-0.75\n",
        "v sweep\nt v\n0 1.5\n1 -2.25\nElapsed 3\n",
        "Report 2024\n# t [s]  v [V]\n0 1.5D0\n# restart\n1 \u22122.25\n",
        "Time step    v\n---------  ---\n0 1.5\nWarning: slow at node 7\n1 -2.25\n",
        "+---+---+\n| t | v |\n+---+---+\n| 0 | 1.5 |\n| 1 | -2.25 |\n+---+---+\n",
        "t          v\n0\t1.5\t\n1\t-2.25\t\n",
        "t v\n0.0E+00 1.5E+00\n1.0E+00-2.25E+00\n",
        "case,v,note\nfirst one,1.5,fine\nsecond,-2.25,\n",
        "t,V\nabout 0,1.5\n1,-2.25\n",
    ],
)
def test_a_column_is_read_by_name_and_by_number(text):
    for column in ("v", 2):
        assert read(text, column=column) == [1.5, -2.25]
        assert [read(text, column=column, row=row) for row in (1, -1)] == [1.5, -2.25]


@pytest.mark.parametrize(
    ("text", "keys", "value"),
    [
        ("1.5\n", {}, 1.5),
        ("Solving 3 loads now\n1.5 2 3\ndone", {}, [1.5, 2, 3]),
        ("1.5\n2\n", {}, [1.5, 2]),
        ("3\n1 2 4\n", {"row": 2, "column": -1}, 4),
        ("1 2\n3 4\n", {"row": 2}, [3, 4]),
        ("7 8\nout = 1.5", {}, 1.5),
        ("m = 1\nFinal\nm = 2", {"after": "Final", "name": "m"}, 2),
        (
            "Total energy drift 9\nTotal  energy  -12.5 eV",
            {"row": "Total energy", "column": 2},
            -12.5,
        ),
        ("name,value\nmass,2.5\ndry mass,1", {"row": "mass"}, 2.5),
        ("m,case\n1,base\n2,heavy", {"row": "heavy", "column": "m"}, 2),
        ("case,m\nbase,2.5\n", {"row": 1, "column": 2}, 2.5),
        ('m,n\n"1,234.5",1\n"1.234,5",2', {"column": "m"}, [1234.5, 1234.5]),
        ("v\n1,5\n2,5", {"column": "v"}, [1.5, 2.5]),
        ("part,m\nwing,1\ntail,2\nTotal,3", {"column": "m"}, [1, 2]),
        ("part,m\nwing,1\ntail,2\nTotal,3", {"column": "m", "row": "Total"}, 3),
        ("p,P\n1,2", {"column": "P"}, [2]),
        ("m [kg],m [lb]\n1,2", {"column": "m [lb]"}, [2]),
        ("output voltage\n1\n2", {"column": "output voltage"}, [1, 2]),
        (STEPS, {"after": "Step 1", "column": 2}, [2.5, 3.5]),
        (STEPS, {"after": "Step 12", "column": 2}, [4.5, 5.5]),
        (STEPS, {"after": "Step", "column": 2, "last": True}, [4.5, 5.5]),
        ("Loads\n\n node fx\n\n 1 2.5\n", {"after": "Loads", "column": 2}, [2.5]),
        (BEAM, {"after": "total volume"}, pytest.approx(5000 * 199.27)),
        (POLAR, {"column": 1, "row": 1}, 3.9),
        (POLAR, {"column": "alpha", "after": "alpha CL"}, [3.9]),
    ],
    ids=lambda each: str(each)[:25],
)
def test_other_forms(text, keys, value):
    assert read(text, **keys) == value


@pytest.mark.parametrize(
    ("text", "keys", "reason"),
    [
        ("1 2\n3 4", {}, "give its column or row"),
        ("1,5", {}, "ambiguous comma"),
        ("v\n1,5\n2,5", {"column": 1}, "ambiguous comma"),
        ('v,w\n"1,234",1', {"column": "v"}, "a fraction or thousands"),
        ("v;w\n1.234;1,5", {"column": "v"}, "a fraction or thousands"),
        ("t,v\n0,1\n1,\n2,3", {"column": "v"}, "line 3, is empty"),
        ("t,v\n0,1\n1,ERROR", {"column": "v", "row": -1}, "'ERROR', in line 3"),
        ("t,v\n0,1\nERROR,2", {"column": "t", "row": -1}, "'ERROR', in line 3"),
        ("t v\n0 1\n1 *****", {"column": "v", "row": -1}, "overflowed"),
        ("t v\n0 NaN", {"column": "v"}, "is NaN"),
        ("t u v\n0 1 2\n1 3", {"column": "u", "row": -1}, "2 values under 3 names"),
        ("m [kg],m [lb]\n1,2", {"column": "m"}, "names several columns"),
        ("t v\n0 1", {"column": "v", "row": 2}, "no row 2"),
        ("t v\n0 1", {"column": 3}, "no column 3"),
        (STEPS, {"after": "Step", "column": 2}, "different values.*repeated"),
        (STEPS, {"after": "Step 3"}, "no line holds 'Step 3'"),
        (BEAM, {"column": 1, "row": 1}, "different values.*after"),
        ("loads\n\n\ntotal volume\n\n 1.5\n", {"after": "loads"}, "no rows of numbers after"),
        ((RECORDED / "xfoil_empty_polar.txt").read_text(), {"column": "CD"}, "no rows"),
        ((RECORDED / "xfoil_empty_polar.txt").read_text(), {"column": 3, "row": -1}, "no rows"),
    ],
    ids=lambda each: str(each)[:25],
)
def test_what_is_in_doubt_is_refused(text, keys, reason):
    with pytest.raises(EvaluationError, match=f"'out'.*({reason})"):
        read(text, **keys)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_column_has_its_name_in_any_encoding(tmp_path, encoding):
    (tmp_path / "out").write_bytes("Höhe [µm];t\r\n1,5;0\r\n".encode(encoding))
    assert read(read_text(tmp_path / "out"), column="Höhe") == [1.5]


def test_an_arrow_parts_two_outputs():
    text = "Cm = -0.0747     CD =  0.00671   =>   CDf =  0.00450    CDp =  0.00221"
    found = locate_outputs(text, ["CD", "CDf"], take_last=False)
    assert (found["CD"].value, found["CDf"].value) == (0.00671, 0.0045)


@pytest.mark.parametrize(
    "keys",
    [{"colum": 1}, {"row": 0}, {"row": 1.0}, {"after": ""}, {"file": 3}, {"name": "a", "row": 1}],
)
def test_a_bad_line_of_outputs_is_named(keys):
    with pytest.raises(InputError, match=r"outputs\.out"):
        read("", **keys)


@pytest.mark.parametrize(
    ("name", "text", "value"),
    [
        ("volume", BEAM, pytest.approx(996_350)),
        ("cl", POLAR, pytest.approx(1, abs=0.01)),
        ("mass", "t [s],mass [lb]\n1,2.5", 2.5),
        ("mass", "Total mass = 2.5", 2.5),
        ("mass", "mass  2.5", 2.5),
        ("mass", "2.5", 2.5),
    ],
    ids=lambda each: str(each)[:15],
)
def test_the_proposed_line_reads_the_output(name, text, value):
    keys = tomllib.loads(proposals(name, {"result.txt": text})[0])[name]
    assert keys["file"] == "result.txt"
    assert read(text, **keys) == value


@settings(derandomize=True, deadline=None, max_examples=200)
@given(
    st.text('v1.,;-e"#| \t\n', max_size=30),
    st.fixed_dictionaries(
        {},
        optional={
            "column": st.sampled_from(["v", 1, -2]),
            "row": st.sampled_from(["v", 1, -2]),
            "after": st.just("v"),
        },
    ),
)
def test_any_text_gives_finite_numbers_or_a_reason(text, keys):
    assert all(line.startswith("v = {") for line in proposals("v", {None: text}))
    try:
        value = read(text, **keys)
    except EvaluationError as error:
        assert "the output" in error.reason
    else:
        assert all(map(math.isfinite, value if isinstance(value, list) else [value]))
