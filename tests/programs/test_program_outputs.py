"""Outputs as programs really write them, and templates as editors really save them."""

import codecs
import json
import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from parmin import InputError
from parmin.problem.evaluation import EvaluationError
from parmin.programs import outputs, template
from parmin.programs.outputs import locate_outputs, missing, read_text
from parmin.programs.template import Template, fill
from parmin.tables.numerals import read_numbers

FLOATS = st.floats(allow_nan=False, allow_infinity=False)
seeded = settings(derandomize=True, deadline=None, max_examples=100)


def read_outputs(text, names, take_last=False):
    found = locate_outputs(text, names, take_last)
    for name in set(names) - set(found):
        raise missing(name, text)
    return {name: each.value for name, each in found.items()}


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("mass = 1.0D+03", 1000),
        ("   mass=  -.25d-1   ", -0.025),
        ("mass = 0.15-101", 1.5e-102),
        ("mass: 12 kg", 12),
        ("mass:12kg", 12),
        ("mass = \u22123.5 kg m^-2", -3.5),
        ("mass = 12 %", 12),
        ("mass = 12 [kg]", 12),
        ("mass = 12 (after 3 steps)", 12),
        ("mass = 12;  # was 13", 12),
        ("mass ....... : 12.5.", 12.5),
        ('mass = "12.5"', 12.5),
        ("step = 3  mass = 1.5 kg  time = 2 s", 1.5),
        ("step=3, mass=1.5, time=2", 1.5),
        ("mass = 1.5 at= 2e-3", 1.5),
        ("12:00:01 INFO: mass = 1.5", 1.5),
        ("dry mass = 9\nmass = 1.5\nmass_flow = 1,2\nmass:\n\nbye", 1.5),
        ("mass = 1.5\nmass = 0.15E+01 kg", 1.5),
        ("mass = 1.5\n 1 2 3", 1.5),
        ("mass = 1.5 2.5 -3 kg", [1.5, 2.5, -3]),
        ("mass = 1.5,2.5", [1.5, 2.5]),
        ("mass = 1, 234", [1, 234]),
        ("mass = [1,234]", [1, 234]),
        ("mass = [7]", [7]),
        ("mass = 1.0  2.0\n  3.0\ndone", [1, 2, 3]),
        ("mass =\n 1\n 2\n\n 3", [1, 2]),
        ("mass = [[1. 2.]\n [3. 4.]]\n5", [1, 2, 3, 4]),
        ("mass = (  1e0\t2e0\n\t\t3e0\t)\n5", [1, 2, 3]),
        ('{"mass": 1.5, "note": "mass = 2"}', 1.5),
        ('start {\n{\n  "mass": [[1, 2], [3, 4]]\n}\ndone', [1, 2, 3, 4]),
        ('{"level": "info"}\n{"mass": "1.5 kg"}', 1.5),
        ('{"mass": ["1.5", "-2500.25"]}', [1.5, -2500.25]),
        ('{"wing": {"mass": 2}}\nmass = 1.5', 1.5),
    ],
)
def test_an_output_is_read(text, value):
    assert read_outputs(text, ["mass"]) == {"mass": value}


@pytest.mark.parametrize(
    ("value", "reason"),
    [
        ("NaN", "is NaN"),
        ("1.0 -nan 2.0", "is NaN"),
        ("-Infinity", "is -inf"),
        ("1e999", "is inf"),
        ("*****", "overflowed"),
        ("1.0 ****** 2.0", "overflowed"),
        *((text, "ambiguous comma") for text in ("1,234", "1,5 kg", "1,234.5", "1.234,5")),
        *((text, "one number or a list") for text in ("1 234", "1\u00a0234.5 kg")),
        *((text, "scale factor") for text in ("4.7k", "12m", "1Meg")),
        *((text, "broken exponent") for text in ("1.5e", "1.5E+", "1.5 E+03", "1.5E 03")),
        ("1.0,,2.0", "empty entry"),
        *(
            (text, "not a number")
            for text in (
                *("4k7", "0x1F", "1'234", "1_000", "1/2", "1.2.3", "1.#INF", "(3.0)", "3.0-"),
                *("1.5 x 10^3", "1 h 30 min", "12:30", "(1.0,2.0)", "[1, 2", "1.0-2.0", "none"),
            )
        ),
    ],
)
def test_a_doubtful_value_is_named(value, reason):
    with pytest.raises(EvaluationError, match=f"'mass'.* {reason}"):
        read_outputs(f"mass = {value}\n", ["mass"])


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("MASS = 1", "'mass' is missing; did you mean 'MASS'"),
        ("the total dry mass = 1", "did you mean 'the total dry mass'"),
        ("mass = 1\nmass = 2", "different values, '1' and '2'.*repeated"),
        ('{"mass": 1, "mass": 2}', "different values"),
        ('{"mass": null}', "not a number"),
        ('{"mass": [1, true]}', "not a number"),
        ('{"mass": ["1,234"]}', "not a number"),
        ('{"mass": NaN}', "is NaN"),
        ('{\n"mass": 1.2', "not valid JSON"),
        pytest.param('{"mass": ' + "[" * 100_000, "not valid JSON", id="deep"),
    ],
)
def test_unusable_output_is_explained(text, reason):
    with pytest.raises(EvaluationError, match=reason):
        read_outputs(text, ["mass"])


def test_the_last_value_is_taken_on_request():
    assert read_outputs("r = ***\nr = 2\nr = 1", ["r"], take_last=True) == {"r": 1}


def test_names_may_have_spaces_and_paths():
    text = 'Total   mass = 3\n{"wing": {"mass": 2}}'
    assert read_outputs(text, ["Total mass", "wing.mass"]) == {"Total mass": 3, "wing.mass": 2}


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_output_reads_the_same_in_any_encoding(tmp_path, encoding, end):
    path = tmp_path / "out"
    lines = ["a = 1 °C", *["chatter"] * 50, "\x1b[1mb\x1b[0m = 2", ""]
    path.write_bytes(end.join(lines).encode(encoding))
    assert read_outputs(read_text(path), "ab") == {"a": 1, "b": 2}
    assert read_text(path, tail=70).endswith("chatter\nb = 2\n")


def test_huge_files_are_refused_unread(tmp_path):
    with (tmp_path / "huge").open("wb") as file:
        file.truncate(1000 * max(outputs.SIZE_LIMIT, template.SIZE_LIMIT))
    with pytest.raises(EvaluationError, match="more than 64,000,000 bytes"):
        read_text(tmp_path / "huge")
    with pytest.raises(InputError, match="more than 64,000,000 bytes"):
        Template.read(tmp_path / "huge")


@seeded
@given(st.lists(FLOATS, min_size=2, max_size=5), st.sampled_from([" ", ", ", ",", ";", "\t"]))
def test_printed_numbers_come_back_exactly(values, separator):
    fortran = separator.join(f"{value:.16E}".replace("E", "D") for value in values)
    text = f"a = {fortran} Pa\nb: {values[0]!r}\n{json.dumps({'c': values}, indent=1)}"
    assert read_outputs(text, "abc") == {"a": values, "b": values[0], "c": values}


@seeded
@given(st.text("0123456789.,+-eD *[]()k", max_size=12))
def test_a_number_means_what_it_means_to_python(text):
    try:
        expected = float(text)
    except ValueError:
        return
    assert read_numbers(text) == [expected]


@seeded
@given(st.text('a=:,.1e -[]{}"\n', max_size=30))
def test_any_output_gives_finite_numbers_or_a_reason(text):
    try:
        value = read_outputs("a=" + text, "a")["a"]
    except EvaluationError as error:
        assert "the output" in error.reason
    else:
        assert all(map(math.isfinite, value if isinstance(value, list) else [value]))


@seeded
@given(st.text("{}:y $\\\r\n"), FLOATS, st.text("{}:y $\\\r\n"))
def test_filling_is_exact_and_touches_nothing_else(before, value, after):
    filled = fill(before + "{x}" + after, {"x": value})
    numeral = filled.removeprefix(before).removesuffix(after)
    assert float(numeral) == value
    assert "." in numeral


def test_formats_and_other_braces():
    text = "{x:8.3f}|{x:+.1E}|{{x}}|{x: 1}|{ x }|{x.real}|{y}"
    assert fill(text, {"x": 2.5}) == "   2.500|+2.5E+00|{2.5}|{x: 1}|{ x }|{x.real}|{y}"
    with pytest.raises(InputError, match="no valid format"):
        fill("{x:8.3s}", {"x": 2.5})
    with pytest.raises(InputError, match="for whole numbers"):
        fill("{x:d}", {"x": 2.5})


@pytest.mark.parametrize(
    ("mark", "encoding"),
    [
        (b"", "cp1252"),
        (b"", "utf-16-le"),
        (codecs.BOM_UTF8, "utf-8"),
        (codecs.BOM_UTF16_LE, "utf-16-le"),
        (codecs.BOM_UTF16_BE, "utf-16-be"),
    ],
)
def test_a_template_keeps_its_encoding_and_line_ends(tmp_path, mark, encoding):
    (tmp_path / "deck").write_bytes(mark + "T {x} °C\r\nµ\n".encode(encoding))
    filled = Template.read(tmp_path / "deck").filled({"x": 1e-5})
    assert filled == mark + "T 1.0e-05 °C\r\nµ\n".encode(encoding)
