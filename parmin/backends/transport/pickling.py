"""Objects and outcomes as bytes, with errors that say what would not travel."""

import inspect
import pickle
import socket
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from typing import Any

import cloudpickle

from parmin.problem.errors import InputError


def pack(shared: Any) -> bytes:
    """A problem, to be sent to workers."""
    try:
        return dumps(shared)
    except Exception as error:
        path, culprit = _find_culprit(shared)
        name = path.removeprefix(".simulation").removeprefix(".") or "it"
        raise InputError(
            f"the problem cannot be sent to the workers: {name} is a {type(culprit).__name__} "
            f"({error}). Create that object inside the function, or stay in this process with "
            "workers=1 or a ThreadPoolExecutor"
        ) from None


def unpack(payload: bytes) -> Any:
    """A problem, on a worker."""
    try:
        return pickle.loads(payload)
    except Exception as error:
        raise InputError(
            f"a worker on {socket.gethostname()} cannot load the problem "
            f"({type(error).__name__}: {error}). Install the modules that it uses there, or send "
            "one along with cloudpickle.register_pickle_by_value(module)"
        ) from error


def dumps(value: Any) -> bytes:
    """Unlike `pickle.dumps`, this takes lambdas, closures and the classes of a script."""
    pickled: bytes = cloudpickle.dumps(value)
    return pickled


def attempt(call: Callable[[], Any]) -> bytes:
    """What a call returns or raises, for `outcome` to return or raise in another process."""
    try:
        return dumps((call(), None))
    except BaseException as error:
        return dumps((None, portable(error, "a worker")))


def outcome(reply: bytes) -> Any:
    value, error = pickle.loads(reply)
    if error is not None:
        raise error
    return value


def portable(error: BaseException, place: str) -> BaseException:
    """A copy that survives pickling, with the traceback as a note."""
    note = f"\nRaised on {place}:\n{''.join(traceback.format_exception(error))}"
    try:
        copy: BaseException = pickle.loads(dumps(error))
        copy.add_note(note)
    except Exception:
        copy = RuntimeError(f"{type(error).__name__}: {error}")
        copy.add_note(note)
    return copy


def _find_culprit(value: Any) -> tuple[str, Any]:
    """The path to the innermost part of a value that cannot be pickled, and that part."""
    path, seen = "", {id(value)}

    def search(whole: Any) -> tuple[str, Any] | None:
        for step, part in _parts(whole):
            if id(part) not in seen and not _pickles(part):
                seen.add(id(part))
                return step, part
        return None

    while found := search(value):
        path, value = path + found[0], found[1]
    return path, value


def _pickles(value: Any) -> bool:
    try:
        dumps(value)
    except Exception:
        return False
    return True


def _parts(value: Any) -> Iterator[tuple[str, Any]]:
    if inspect.isfunction(value):
        with suppress(ValueError):  # A closure variable that has no value yet.
            used = inspect.getclosurevars(value)
            yield from ((f" > closure variable {k}", v) for k, v in used.nonlocals.items())
            yield from ((f" > global variable {k}", v) for k, v in used.globals.items())
        for parameter in inspect.signature(value).parameters.values():
            yield f" > default of {parameter.name}", parameter.default
    elif inspect.ismethod(value):
        yield ".__self__", value.__self__
    elif isinstance(value, partial):
        yield from ((f".{name}", getattr(value, name)) for name in ("func", "args", "keywords"))
    elif isinstance(value, Mapping):
        yield from ((f"[{key!r}]", part) for key, part in value.items())
    elif isinstance(value, list | tuple):
        yield from ((f"[{index}]", part) for index, part in enumerate(value))
    else:
        yield from ((f".{name}", part) for name, part in getattr(value, "__dict__", {}).items())
