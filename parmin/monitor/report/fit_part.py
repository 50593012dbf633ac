"""The part of a report that shows a fit."""

import math
from collections.abc import Iterator, Sequence
from xml.etree.ElementTree import Element

from parmin.monitor.drawing.markup import note, table, tag
from parmin.monitor.findings.fit import Misfit
from parmin.monitor.findings.fit_charts import fit_charts, profile_charts
from parmin.monitor.findings.fit_estimates import Estimates
from parmin.monitor.text import number


def fit_part(x: Sequence[float], misfit: Misfit, estimates: Estimates | None) -> Iterator[Element]:
    if estimates:
        yield from _estimates(x, estimates)
    yield tag("h2", "Fit and residuals")
    yield fit_charts(misfit, estimates)
    yield table(("output", "count", "typical residual", "worst residual"), misfit.rows())
    if misfit.goodness:
        yield tag("p", misfit.goodness)


def _estimates(x: Sequence[float], estimates: Estimates) -> Iterator[Element]:
    yield tag("h2", "Estimates")
    rows = (_estimate(estimates, index, value) for index, value in enumerate(x))
    yield table(("name", "value", "standard error", "share of the value"), rows)
    source = "stated sigmas" if estimates.absolute_sigma else "scatter of the residuals"
    if estimates.warning:
        yield tag("p", estimates.warning)
    yield note(
        f"The errors come from the {source}. The plain ones hold if the model is right and the "
        "errors of the readings are independent."
    )
    if intervals := estimates.interval_rows():
        yield tag("h2", estimates.intervals_title)
        yield table(("name", "interval", "remark"), intervals)
    if estimates.profiles:
        yield profile_charts(estimates)
        yield note(
            "Each profile shows how far the loss rises when that variable is held and the others "
            "are fitted again. Its interval is where it stays below the dashed line."
        )
    if pairs := estimates.correlation_rows():
        yield tag("h2", "Strong correlations")
        yield table(("variables", "correlation"), pairs)
        yield note("The data determine a combination of each pair better than either alone.")


def _estimate(estimates: Estimates, index: int, value: float) -> tuple[str, str, str, str]:
    stderr = float(estimates.stderr[index])
    is_known = value and stderr and math.isfinite(stderr)
    share = f"{number(100 * stderr / abs(value), 3)}%" if is_known else ""
    return estimates.names[index], number(value), estimates.error(index), share
