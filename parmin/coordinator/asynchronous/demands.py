"""What a request is waiting for."""

from collections import defaultdict
from collections.abc import Container, Iterable, Sequence
from dataclasses import dataclass, field

from parmin.coordinator.cache import Cache
from parmin.problem.evaluation import Evaluation
from parmin.problem.requests import LATE, PENDING, Key, Point, Role


@dataclass(eq=False)
class Demand:
    """A point that is wanted, and those that may serve in its place."""

    key: Key
    part: int
    is_needed: bool
    stand_ins: dict[Key, Role] = field(default_factory=dict)


class Demands:
    def __init__(
        self, points: Sequence[Point], sizes: Sequence[int], missing: Iterable[Point], cache: Cache
    ) -> None:
        """`sizes` are those of the request's parts. The cache has all but the `missing` points."""
        self.missing = {point.key: point for point in missing}
        self.open: dict[Demand, None] = {}
        """In the order asked for."""
        self._points, self._cache, self.count = points, cache, len(sizes)
        self._parts = [part for part, size in enumerate(sizes) for _ in range(size)]
        self._served: defaultdict[Key, list[Demand]] = defaultdict(list)
        for point, part in zip(points, self._parts, strict=True):
            if point.role.is_wanted:
                self.open[demand := Demand(point.key, part, point.role is Role.NEEDED)] = None
            elif point.role is Role.LAST_RESORT:
                continue
            else:
                demand.stand_ins[point.key] = point.role
            self._served[point.key].append(demand)
        self._wanted = {demand.key for demand in self.open}
        for point in points:
            if point.key not in self.missing:
                self.note(point)

    def __contains__(self, key: object) -> bool:
        return key in self._served

    def note(self, point: Point) -> None:
        """Its answer is in the cache. That of a stand-in serves only if it is no failure, and if
        it is wanted in its own right, the other point still helps.
        """
        self.missing.pop(key := point.key, None)
        for demand in self._served.get(key, ()):
            if demand.key == key or (self._cache[point].ok and key not in self._wanted):
                self.open.pop(demand, None)
            elif self._cache[point].ok:
                demand.is_needed = False

    def ready(self, late: Container[Demand]) -> list[int]:
        """The parts that can go on, if those demands are late."""
        waiting = {each.part for each in self.open if each.is_needed or each not in late}
        return [part for part in range(self.count) if part not in waiting]

    def answers(self, ready: Container[int]) -> list[Evaluation]:
        return [
            Evaluation.failed(point.x, LATE if part in ready else PENDING)
            if point.key in self.missing
            else self._cache[point]
            for point, part in zip(self._points, self._parts, strict=True)
        ]
