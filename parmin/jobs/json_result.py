"""The result of a job as strict JSON, by variable name and in the user's sign."""

import json
import math
from collections.abc import Mapping
from dataclasses import is_dataclass
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from parmin.monitor.fit import Estimates, Misfit, fit_fields
from parmin.problem.problem import Labels


def as_json(result: OptimizeResult, labels: Labels, misfit: Misfit | None = None) -> str:
    fields = {**result, "status_name": result.status.name.lower()}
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
    return json.dumps(_plain(fields, labels), allow_nan=False)


def _plain(value: Any, labels: Labels) -> Any:
    """Wherever `x` is a point, `fun` is the objective there. A variable may have either name."""
    if is_dataclass(value):
        value = vars(value)
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        plain = {key: _plain(entry, labels) for key, entry in value.items()}
        if isinstance(value.get("x"), np.ndarray):
            plain["x"] = labels.by_name(plain["x"])
            if plain.get("fun") is not None:
                plain["fun"] = labels.shown(plain["fun"]) + 0.0
        return plain
    if isinstance(value, list | tuple):
        return [_plain(entry, labels) for entry in value]
    if isinstance(value, float):
        return value + 0.0 if math.isfinite(value) else None
    return value
