"""Recorded rounds: by condition and number of workers, then solver, then problem."""

import json
from pathlib import Path
from statistics import geometric_mean

HERE = Path(__file__).parent
CAP = 500
"""The rounds allowed. A miss is charged twice this."""
RECORDED = [
    ("smooth", 4),
    ("smooth", 16),
    ("smooth", 64),
    ("scaled", 16),
    ("noisy", 16),
    ("flaky", 16),
]

Rounds = dict[str, int | None]


def load(name: str) -> dict[str, dict[str, Rounds]]:
    return json.loads((HERE / name).read_text()) if (HERE / name).exists() else {}


def store(name: str, column: str, solver: str, rounds: Rounds) -> None:
    table = load(name)
    table.setdefault(column, {}).setdefault(solver, {}).update(rounds)
    (HERE / name).write_text(json.dumps(table) + "\n")


def charged(rounds: int | None) -> int:
    return 2 * CAP if rounds is None else rounds


def mean_rounds(rounds: Rounds) -> float:
    return geometric_mean(map(charged, rounds.values()))


def best_peer(peers: dict[str, Rounds]) -> Rounds:
    """For each problem, the rounds of whichever peer is fastest on it."""
    names = {name for rounds in peers.values() for name in rounds}
    return {name: min((each.get(name) for each in peers.values()), key=charged) for name in names}
