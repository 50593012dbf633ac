"""Progress on standard error."""

from parmin.coordinator.events import Observer


def progress_observers(progress: bool | None) -> list[Observer]:
    return []
