"""The result of a job as strict JSON, by variable name and in the user's sign."""

import json
import math
from collections.abc import Mapping
from dataclasses import is_dataclass
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from parmin.coordinator.journal.lines import plain
from parmin.jobs.job import Job
from parmin.jobs.summary import front_of, misfit_of
from parmin.jobs.sweep.directory import Manifest
from parmin.jobs.sweep.series import Series
from parmin.jobs.sweep.solving import Outcome
from parmin.monitor.findings.fit import fit_fields
from parmin.monitor.findings.fit_estimates import Estimates
from parmin.monitor.report.status import status_json
from parmin.problem.problem import Labels

BY_VARIABLE = "sizes", "leeway", "stderr", "correlated_stderr", "intervals"
BY_DESIGN = "x", "fun", "slopes", "checked", "maxcv", "constraints", "active", "history"


def result_json(job: Job, result: OptimizeResult) -> str:
    return json.dumps(_members(job, result), allow_nan=False)


def sweep_json(series: Series, outcome: Outcome) -> str:
    rows = [
        {"value": plain(value), **_members(job, result)}
        for value, job, result in zip(series.values, series.jobs, outcome.results, strict=True)
    ]
    totals = {"nrounds": outcome.nrounds, "nfev": sum(each.nfev for each in outcome.results)}
    members = {"key": series.key, "success": outcome.success, **totals, "sweep": rows}
    return json.dumps(members, allow_nan=False)


def sweep_status_json(manifest: Manifest) -> str:
    sweep, numbers = manifest.standing(), map(manifest.best.get, manifest.values)
    directories = (number and str(manifest.run_dir(number)) for number in numbers)
    rows = [
        {"value": plain(value), **json.loads(status_json(run)), "run_dir": directory}
        for value, run, directory in zip(sweep.values, sweep.runs, directories, strict=True)
    ]
    totals = {"nrounds": sweep.nrounds, "nfev": sweep.nfev}
    return json.dumps({"key": sweep.key, **totals, "sweep": rows}, allow_nan=False)


def _members(job: Job, result: OptimizeResult) -> dict[str, Any]:
    fields = {**result, "status_name": result.status.name.lower()}
    fields.pop("error", None)  # The message has its words.
    fields = _of_front(job, fields) if job.points else _of_design(job, fields)
    members: dict[str, Any] = _plain(fields, job.labels)
    return members


def _of_front(job: Job, fields: dict[str, Any]) -> dict[str, Any]:
    """What the result has for each design goes with that design."""
    designs = front_of(job.subject(), fields).as_json()
    for row, design in enumerate(designs):
        design["maxcv"] = fields["maxcv"][row]
        design["constraints"] = {name: each[row] for name, each in fields["constraints"].items()}
    return {name: fields[name] for name in fields if name not in BY_DESIGN} | {"front": designs}


def _of_design(job: Job, fields: dict[str, Any]) -> dict[str, Any]:
    labels, misfit = job.labels, misfit_of(job, fields)
    estimates = Estimates.of(fields, labels.variables)
    if labels.maximize:
        # With the objective's sign, the multipliers still add up to its gradient.
        fields["multipliers"] = {kind: -each for kind, each in fields["multipliers"].items()}
        fields["jac"], fields["hess_inv"] = -fields["jac"], -fields["hess_inv"]
        fields["sensitivity"] = fields["sensitivity"] | {"fun": -fields["sensitivity"]["fun"]}
        bound = fields.pop("lower_bound")
        fields["upper_bound"] = None if bound is None else -bound
    if np.isnan(fields["hess_inv"][0, 0]):
        fields["hess_inv"] = None
    fields["sensitivity"] = {
        name: labels.by_name(slopes.tolist()) for name, slopes in fields["sensitivity"].items()
    }
    for name in (each for each in BY_VARIABLE if each in fields):
        fields[name] = labels.by_name(fields[name].tolist())
    if misfit:
        fields["fit"] = fit_fields(misfit, estimates)
    # Last, since they may be very long.
    fields |= {name: fields.pop(name) for name in ("residuals", "band") if name in fields}
    return fields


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
