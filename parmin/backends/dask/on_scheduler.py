"""What parmin asks of a Dask scheduler. None of it involves a worker, so none waits for one.

This module travels to the scheduler by value, so it must import nothing from parmin.
"""

from operator import attrgetter
from typing import Any

from distributed import Worker

PROBLEMS = "parmin-problems"
"""The key in the scheduler's metadata of the pickled problems, by name."""

OWNERS = "parmin-owners"
"""Likewise for the client that shared each. It is small, so workers can ask for all of it."""

ABANDONED = "parmin-abandoned"
"""Likewise for the keys of tasks that have outlasted their problems."""

CLEAN_UP = "parmin-cleanup"
"""Begins the keys of the tasks that follow a problem's withdrawal."""


def enter(name: str, client: str, dask_scheduler: Any) -> None:
    """Note who owns a problem, and drop those of clients that were killed."""
    owners = dask_scheduler.task_metadata.setdefault(OWNERS, {})
    for orphan in [each for each, owner in owners.items() if owner not in dask_scheduler.clients]:
        strike(orphan, [], dask_scheduler)
    owners[name] = client


def strike(name: str, keys: list[str], dask_scheduler: Any) -> dict[str, str]:
    """Drop a problem. Of its tasks `keys`, return those that have begun, with their workers."""
    metadata, wanted = dask_scheduler.task_metadata, set(keys)
    for topic in (OWNERS, PROBLEMS):
        metadata.get(topic, {}).pop(name, None)
    # A worker that holds the GIL cannot say what it runs. It begins with its most urgent tasks.
    begun = {
        task.key: address
        for address, worker in dask_scheduler.workers.items()
        for task in sorted(worker.processing, key=attrgetter("priority"))[: worker.nthreads]
        if task.key in wanted
    }
    metadata.setdefault(ABANDONED, []).extend(begun)
    return begun


def detained(dask_scheduler: Any) -> list[str]:
    """The worker of each task that still runs for a problem that has been dropped."""
    metadata = dask_scheduler.task_metadata
    tasks = map(dask_scheduler.tasks.get, metadata.get(ABANDONED, ()))
    running = {
        task.key: task.processing_on.address for task in tasks if task and task.processing_on
    }
    metadata[ABANDONED] = list(running)
    return list(running.values())


def count_processes(dask_scheduler: Any) -> int:
    """One for each worker, unless they live in this process, as with `processes=False`.

    Host and process id would not tell: workers in containers often have the same.
    """
    here = {getattr(worker, "_address", None) for worker in list(Worker._instances)}
    return len({None if address in here else address for address in dask_scheduler.workers})


def silenced(dask_scheduler: Any) -> dict[str, float]:
    """The workers that have been given up for their silence, with the seconds allowed."""
    return {
        address: event["ttl"]
        for _, event in dask_scheduler.get_events("scheduler")
        if isinstance(event, dict) and event.get("action") == "worker-ttl-timed-out"
        for address in event["workers"]
    }


def died_alone(key: str, dask_scheduler: Any) -> bool:
    """Whether a worker has died that had been given this task and no other."""
    return any(
        [each for each in event["processing-tasks"] if not str(each).startswith(CLEAN_UP)] == [key]
        for events in dask_scheduler.get_events().values()
        for _, event in events
        if isinstance(event, dict) and event.get("action") == "remove-worker"
    )
