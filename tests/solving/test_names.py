"""Variables are spoken of by their names, and the keywords on error bars are checked early."""

import numpy as np
import pytest

import parmin


def never(x):
    raise AssertionError("nothing may be evaluated")


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"names": "ab"}, "names must be a list"),
        ({"names": {"a", "b"}}, "names must be a list"),
        ({"names": ["a"]}, "names has 1 entries, but x0 has 2"),
        ({"names": ["a", 2]}, r"names\[1\] must be text"),
        ({"names": ["a", "b\nc"]}, r"names\[1\] must be text on one line"),
        ({"names": ["a", "a"]}, "the name of another variable"),
        ({"names": ["a", "fun"]}, "the name of the objective"),
        ({"names": ["a", "b"], "bounds": [(0, 1), (3, 2)]}, r"upper = 2 \(b\)"),
        ({"names": ["a", "b"], "scale": [1, "log"]}, "the scale of b"),
        ({"names": ["a", "b"], "discrete": [1, 0]}, "for b, must be a step"),
        ({"starts": "all"}, 'or "auto"'),
        ({"intervals": 95}, "such as 0.95"),
        ({"intervals": True}, "such as 0.95"),
        ({"intervals": 0.9, "loss": "max"}, "intervals cannot work with the loss"),
        ({"absolute_sigma": "yes"}, "absolute_sigma"),
    ],
)
def test_a_bad_keyword_is_refused_before_any_evaluation(keywords, message):
    with pytest.raises(parmin.InputError, match=message):
        parmin.minimize(never, [1.0, 2.0], workers=1, **keywords)


def test_a_fit_tells_by_name_which_variable_has_no_error():
    def line(x):
        return {"residuals": x[0] + x[1] * np.arange(4.0) - [4.1, 2.9, 2.2, 0.8]}

    bounds = [(None, None), (0, None)]
    result = parmin.minimize(line, [1, 1], bounds=bounds, names=["level", "slope"], workers=1)
    assert result.undetermined == {"slope": "rests on a bound"}


def bowl(x):
    return 3 + (x[0] - 1) ** 2 + (x[1] + 2) ** 2


@pytest.mark.filterwarnings("ignore:this result comes from the journal")
def test_a_stored_run_may_be_given_names_later_but_not_swapped_ones(tmp_path):
    keywords = {"workers": 1, "run_dir": tmp_path / "run"}
    first = parmin.minimize(bowl, [0, 0], **keywords)
    reused = parmin.minimize(bowl, [0, 0], names=["a", "b"], workers=1, reuse=tmp_path / "run")
    named = parmin.minimize(bowl, [0, 0], names=["a", "b"], **keywords)
    assert reused.history[0].x == pytest.approx(first.x)
    assert named.nfev == first.nfev and named.names == ["a", "b"]
    with pytest.raises(parmin.InputError, match="its variables or its objective differ"):
        parmin.minimize(bowl, [0, 0], names=["b", "a"], **keywords)
