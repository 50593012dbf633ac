"""parmin as a driver of OpenMDAO. Each worker runs a copy of the whole model."""

import io
import pickle
import warnings
import weakref
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from itertools import chain
from typing import Any, TypeAlias

import cloudpickle
import numpy as np
from scipy.optimize import Bounds, OptimizeResult
from scipy.sparse.linalg import SuperLU

from parmin.api import solve, strict_arguments
from parmin.backends import is_head
from parmin.coordinator.events import Evaluated, Event
from parmin.problem.arrays import Array
from parmin.problem.box import NO_BOUND
from parmin.problem.errors import InputError
from parmin.problem.outputs import Interpreted, Outputs, entry_names
from parmin.problem.problem import Labels

MISSING = "parmin.openmdao needs OpenMDAO 3.44 or later: pip install 'parmin[openmdao]'"

try:
    from openmdao.core import conn_graph, constants, driver
    from openmdao.recorders.recording_manager import RecordingManager, _get_all_requesters
    from openmdao.utils import mpi
    from openmdao.utils.options_dictionary import OptionsDictionary
except ImportError as error:
    raise ImportError(MISSING) from error
if not hasattr(driver.Driver, "autoscaler"):  # Before it, limits were stored after scaling.
    raise ImportError(MISSING)

FROM_THE_MODEL = "fun", "x0", "bounds", "constraints", "args", "jac", "hess", "hessp", "cases"

VECTORS = "_inputs", "_outputs", "_residuals"
"""The state of a model, which its solvers start from and its recorders read."""

Declared: TypeAlias = tuple[Mapping[str, Any], int]
"""What OpenMDAO knows of a design variable or a constraint, and its size."""


class Driver(driver.Driver):  # type: ignore[misc]
    """Takes the keywords of `parmin.minimize` that say how to solve, such as `workers`.

    After `run_driver` the model stands at the best point, and `parmin_result` has the verdict.
    """

    def __init__(self, *, workers: Any = "auto", **keywords: Any) -> None:
        super().__init__()
        for name in keywords.keys() & FROM_THE_MODEL:
            raise InputError(f"the driver takes no {name}, since the model defines the problem")
        for kind in ("inequality", "equality", "two_sided", "linear"):
            self.supports[f"{kind}_constraints"] = True
        self.supports["optimization"] = True
        self.parmin_result: OptimizeResult | None = None
        self._workers, self._keywords = workers, keywords

    def __getstate__(self) -> dict[str, Any]:
        """A copy only evaluates, and a Dask client or a callback may not be able to travel."""
        return vars(self) | {"_workers": None, "_keywords": {}, "parmin_result": None}

    def run(self) -> bool:
        """Returns whether it failed, as OpenMDAO asks."""
        self.result.reset()
        self._check_for_missing_objective()
        self._check_for_invalid_desvar_values()
        if len(self._objs) > 1:
            raise InputError("the model has several objectives; keep one, and constrain the rest")
        model = _Model(self._problem())
        variables = [(self._designvars[name], np.size(each)) for name, each in model.start.items()]
        x0 = np.concatenate([np.ravel(each) for each in model.start.values()])
        bounds = Bounds(_each(variables, "lower", -np.inf), _each(variables, "upper", np.inf))
        declared = {
            "scale": [1 / abs(each) if each else None for each in _each(variables, "total_scaler")],
            "discrete": [each or None for each in _each(variables, "discrete")],
        }
        problem, settings, named = strict_arguments(
            model, x0, bounds=bounds, **declared | self._keywords
        )
        names = (entry_names(name, np.size(each)) for name, each in model.start.items())
        given = self._keywords.get("names") is not None
        labels = Labels(problem.labels.variables if given else tuple(chain(*names)), *self._objs)
        simulation = replace(problem.simulation, steady_outputs=model.recorded)
        problem = replace(problem, simulation=simulation, labels=labels)

        def record(event: Event) -> None:
            if model.recorded and isinstance(event, Evaluated) and event.evaluation.ok:
                x, state = simulation.expand(event.evaluation.x), event.evaluation.outputs.given
                with self._case():
                    model.place(x, state)

        self.parmin_result = result = solve(problem, settings, self._workers, named, (record,))
        with self._case():
            here = model(result.x)["fun"].item()
        if not (result.get("fun_error") or np.isclose(here, result.fun, rtol=1e-3)):
            warnings.warn(
                f"the objective at x is {here:g} here, and was {result.fun:g} on a worker; give "
                "`noise` if it is random, or else let the model keep no state between its runs",
                RuntimeWarning,
                stacklevel=1,
            )
        self.iter_count = self.result.model_evals = result.nfev + 1
        return not result.success

    @contextmanager
    def _case(self) -> Iterator[None]:
        with driver.RecordingDebugging(self._get_name(), self.iter_count, self):
            yield
        self.iter_count += 1

    def _get_name(self) -> str:
        return "parmin"

    def _set_problem(self, problem: Any) -> None:
        """Under MPI the ranks are parmin's workers, so each sets up a whole model of its own."""
        super()._set_problem(problem)
        problem.comm = _own_communicator()

    def _update_voi_meta(self, *arguments: Any) -> Any:
        """Runs before the recorders start. Each rank takes itself for the one that writes."""
        for requester in () if is_head() else _get_all_requesters(self._problem()):
            requester._rec_mgr = RecordingManager()
        return super()._update_voi_meta(*arguments)


class _Model:
    """An OpenMDAO problem as the `fun` of `minimize`, in the units of the driver."""

    # Without a `__dict__`, the search for what cannot be pickled does not blame OpenMDAO's parts.
    __slots__ = "_initial", "_problem", "recorded", "start"

    def __init__(self, problem: Any) -> None:
        self._problem, own = problem, problem.driver
        self.start = own.get_design_var_values(driver_scaling=False)
        self._initial = self._state()
        is_watched = own._rec_mgr.has_recorders() or own.options["debug_print"]
        self.recorded = VECTORS if is_watched else ()

    def __call__(self, x: Array) -> dict[str, Any]:
        # From where another point left them, solvers would make outputs depend on the worker.
        self.place(x, self._initial)
        own = self._problem.driver
        self._problem.model.run_solve_nonlinear()
        (objective,) = own.get_objective_values().values()  # A negative scaler maximizes.
        margins: dict[str, dict[str, Array]] = {"ineq": {}, "eq": {}}
        for name, values in own.get_constraint_values(driver_scaling=False).items():
            limits = [(own._cons[name], len(values))]
            if own._cons[name]["equals"] is not None:
                margins["eq"][name] = values - _each(limits, "equals")
                continue
            lower, upper = _each(limits, "lower", -np.inf), _each(limits, "upper", np.inf)
            margins["ineq"][f"{name}.lower"] = (values - lower)[lower > -NO_BOUND]
            margins["ineq"][f"{name}.upper"] = (upper - values)[upper < NO_BOUND]
        returned = {"fun": objective, **margins}
        return Interpreted(returned, Outputs(self._state())) if self.recorded else returned

    def place(self, x: Array, state: Mapping[str, Array]) -> None:
        own = self._problem.driver
        for name, values in state.items():
            getattr(self._problem.model, name).set_val(values)
        ends = np.cumsum([np.size(each) for each in self.start.values()])
        for name, values in zip(self.start, np.split(x, ends[:-1]), strict=True):
            own._set_design_var(name, values)

    def _state(self) -> dict[str, Array]:
        return {name: getattr(self._problem.model, name).asarray(copy=True) for name in VECTORS}

    def __getstate__(self) -> bytes:
        _Pickler(stream := io.BytesIO()).dump([getattr(self, name) for name in self.__slots__])
        return stream.getvalue()

    def __setstate__(self, state: bytes) -> None:
        _restore(self, dict(zip(self.__slots__, pickle.loads(state), strict=True)))


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Copies a problem that has been set up, with all that was changed in it since."""

    def reducer_override(self, item: Any) -> Any:
        if type(item) is np.ndarray and type(base := item.base) is np.ndarray:
            # Each variable is a view of one vector. As a copy of its own, it would never change.
            offset = item.ctypes.data - base.ctypes.data
            if item.size and base.flags.forc and not item.dtype.hasobject:
                return np.ndarray, (item.shape, item.dtype, base, offset, item.strides)
        if isinstance(item, weakref.ref):
            return (weakref.ref, (item(),)) if item() is not None else (type(None), ())
        if isinstance(item, RecordingManager):
            return RecordingManager, ()
        if isinstance(item, SuperLU):  # It is factored anew before it is used.
            return type(None), ()
        if item is constants._UNDEFINED or item is constants._DEFAULT_OUT_STREAM:
            return getattr, (constants, f"_{item}")
        if mpi.MPI and isinstance(item, mpi.MPI.Comm):
            return _own_communicator, ()
        # Left to themselves, these drop what is not recordable, or cannot be loaded.
        if isinstance(item, OptionsDictionary | conn_graph.NodeAttrs):
            return object.__new__, (type(item),), object.__getstate__(item), None, None, _restore
        return super().reducer_override(item)


def _restore(item: Any, state: Any) -> None:
    for attributes in state if isinstance(state, tuple) else [state]:
        for name, value in (attributes or {}).items():
            object.__setattr__(item, name, value)


def _own_communicator() -> Any:
    return mpi.MPI.COMM_SELF if mpi.MPI else mpi.FakeComm()


def _each(declared: Iterable[Declared], key: str, absent: float = 0.0) -> Array:
    """What was declared under `key`, for every entry of the variables or constraints."""
    given = ((absent if meta[key] is None else meta[key], size) for meta, size in declared)
    return np.concatenate([np.full(size, np.ravel(value), float) for value, size in given])
