"""The result of a job as strict JSON, by variable name and in the user's sign."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import is_dataclass
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from parmin.coordinator.journal.lines import plain
from parmin.jobs.job import Job
from parmin.jobs.overrides import Override
from parmin.jobs.summary import misfit_of
from parmin.jobs.sweep.solving import Outcome
from parmin.monitor.fit import fit_fields
from parmin.monitor.fit_estimates import Estimates
from parmin.monitor.report.status import status_json
from parmin.monitor.report.sweep import Sweep
from parmin.problem.problem import Labels


def result_json(job: Job, result: OptimizeResult) -> str:
    return json.dumps(_members(job, result), allow_nan=False)


def sweep_json(series: Sequence[Override], jobs: Sequence[Job], outcome: Outcome) -> str:
    rows = [
        {"value": plain(override.value), **_members(job, result)}
        for override, job, result in zip(series, jobs, outcome.results, strict=True)
    ]
    totals = {"nrounds": outcome.nrounds, "nfev": sum(each.nfev for each in outcome.results)}
    members = {"key": series[0].key, "success": outcome.success, **totals, "sweep": rows}
    return json.dumps(members, allow_nan=False)


def sweep_status_json(sweep: Sweep) -> str:
    rows = [
        {"value": plain(value), **json.loads(status_json(run))}
        for value, run in zip(sweep.values, sweep.runs, strict=True)
    ]
    totals = {"nrounds": sweep.nrounds, "nfev": sweep.nfev}
    return json.dumps({"key": sweep.key, **totals, "sweep": rows}, allow_nan=False)


def _members(job: Job, result: OptimizeResult) -> dict[str, Any]:
    labels, misfit = job.labels, misfit_of(job, result)
    fields = {**result, "status_name": result.status.name.lower()}
    fields.pop("error", None)  # The message has its words.
    if labels.maximize:
        # With the objective's sign, the multipliers still add up to its gradient.
        fields["multipliers"] = {kind: -values for kind, values in result.multipliers.items()}
        fields["jac"], fields["hess_inv"] = -result.jac, -result.hess_inv
        bound = fields.pop("lower_bound")
        fields["upper_bound"] = None if bound is None else -bound
    if np.isnan(result.hess_inv[0, 0]):
        fields["hess_inv"] = None
    if estimates := Estimates.of(result, labels.variables):
        fields["stderr"] = labels.by_name(estimates.stderr)
    if misfit:
        fields["fit"] = fit_fields(misfit, estimates)
        fields["residuals"] = fields.pop("residuals")  # Last, since there may be very many.
    members: dict[str, Any] = _plain(fields, labels)
    return members


def _plain(value: Any, labels: Labels) -> Any:
    """Wherever `x` is a point, `fun` is the objective there. A variable may have either name."""
    if is_dataclass(value):
        value = vars(value)
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        members = {key: _plain(entry, labels) for key, entry in value.items()}
        if isinstance(value.get("x"), np.ndarray):
            members["x"] = labels.by_name(members["x"])
            if members.get("fun") is not None:
                members["fun"] = labels.shown(members["fun"]) + 0.0
        return members
    if isinstance(value, list | tuple):
        return [_plain(entry, labels) for entry in value]
    if isinstance(value, float):
        return value + 0.0 if math.isfinite(value) else None
    return value
