"""A fit's data, as people save them, and what is said about each mistake."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from parmin import InputError
from parmin.jobs.fit import Fit

NAN = np.nan
TABLE = "time [s],volts [V],error\n0,1.5,0.1\n2,,\n4,-3,0.25\n"


def read(directory, content, fit="volts", **keys):
    (directory / "d.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    return Fit.parse({"fit": fit, "data": {"file": "d.csv", **keys}}, directory).data


@pytest.mark.parametrize(
    "content",
    [
        TABLE,
        TABLE.replace("\n", "\r\n").replace(",", "\t").encode("utf-16"),
        b"\xef\xbb\xbfRun 7 at 20 \xc2\xb0C;;\n;;\ntime;Volts;Error\ns;V;V\n"
        b"0;1,5;0,1\n;;\n2;-;\n4;-3;0,25\nMean;-0,75;\n",
        "# time volts error\n0 1.5 0.1\n2 nan nan\n4 -3 0.25\n",
        TABLE.replace("2,,", "2,#N/A,0"),
    ],
)
def test_tables_as_people_save_them(tmp_path, content):
    (data,) = read(tmp_path, content, sigma="error")
    assert_array_equal(data.readings, [1.5, NAN, -3])
    assert_array_equal(data.positions, [0, 2, 4])
    assert_array_equal(data.residuals(np.array([2.5, NAN, -2])), [10, 4])


@pytest.mark.parametrize(
    ("content", "readings"),
    [
        ("day,volts\n1 May,\n2 May,\n3 May,4\n,\n4 May,\n5 May,6\n6 May,\n\nBy hand,", "--4-6-"),
        ('volts,site\n,"Bern, Nord"\n4,Chur\n,Sion\n6,Biel\n', "-4-6"),
        ('volts\n4\n\n""\n-\n6\n\n', "4---6"),
    ],
)
def test_a_row_without_any_number_keeps_its_place(tmp_path, content, readings):
    (data,) = read(tmp_path, content)
    assert_array_equal(data.readings, [NAN if each == "-" else int(each) for each in readings])
    assert data.axis == "row"


def test_a_whole_number_is_a_column_only_beside_another(tmp_path):
    assert read(tmp_path, TABLE, column=2, sigma=3)[0].units.tolist() == [0.1, 0.25]
    assert read(tmp_path, TABLE, sigma=3)[0].units.tolist() == [3, 3]


def test_several_outputs_take_lists_of_keys_or_of_tables(tmp_path):
    together = read(tmp_path, TABLE, ["a", "b"], column=["volts", "time"], sigma=["error", 0.5])
    tables = [
        {"file": "d.csv", "column": "volts", "sigma": "error"},
        {"file": "d.csv", "column": 1, "sigma": 0.5},
    ]
    apart = Fit.parse({"fit": ["a", "b"], "data": tables}, tmp_path).data
    assert [each.digest for each in together] == [each.digest for each in apart]
    assert together[1].residuals(np.ones(3)).tolist() == [2, -2, -6]


@pytest.mark.parametrize(
    ("content", "keys", "complaint"),
    [
        (TABLE, {"column": "volt"}, r"d.csv: unknown column 'volt'; did you mean 'volts \[V\]'"),
        (TABLE, {"sigma": "eror"}, "unknown column 'eror'; did you mean 'error'"),
        (TABLE, {"sigma": "volts"}, "is the column of the readings"),
        (TABLE, {"sigma": -1}, "sigma must be a finite number above 0"),
        (TABLE, {"column": -1}, "column must be a name, or a number that counts from 1"),
        (TABLE, {"column": ["a", "b"]}, "has 2 values, but the number of outputs in fit is 1"),
        (TABLE, {"file": "e.csv"}, "did you mean 'd.csv'"),
        (TABLE, {"sigmas": 1}, "did you mean 'sigma'"),
        (TABLE.replace("0.25", ""), {"sigma": "error"}, "deviation in line 4 is missing"),
        (TABLE.replace("0.25", "0"), {"sigma": "error"}, "deviation in line 4 is 0"),
        (TABLE.replace("-3", "<0.1"), {}, "'<0.1', in line 4, is not a number"),
        (TABLE.replace("-3", "#DIV/0!"), {}, "in line 4, is not a number"),
        (TABLE.replace("-3", "inf"), {}, "infinite in line 4"),
        (TABLE.replace("-3", '"3,000"'), {}, "could be a fraction or thousands"),
        (f"{TABLE}\n{TABLE}", {}, "a table from line 2 and another from line 7"),
        ("time,volts\n1,\n2,\n", {}, "'volts' is empty"),
        ("1.5\n2.5\n", {}, "give a column without a name by its number"),
        (b"PK\x03\x04\x14\x00\x00\x00", {}, "save it as CSV"),
    ],
)
def test_mistakes_are_named(tmp_path, content, keys, complaint):
    with pytest.raises(InputError, match=complaint):
        read(tmp_path, content, **keys)
