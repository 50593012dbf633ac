"""Rounds against workers, for parmin's methods and the peers."""

from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from tables import best_peer, load, mean_rounds

WORKERS = (4, 16, 64)
PANELS = {"Bounds at most": ("free",), "With constraints": ("ineq", "eq")}


def plot(problems: list[dict[str, Any]], path: Path) -> None:
    """A solver is drawn in a panel if it was recorded on all of that panel's problems."""
    ours, peers = load("results.json"), load("peers.json")
    for column in peers.values():
        column["best peer"] = best_peer(column)
    figure = Figure((11, 4.8), layout="constrained")
    colours = {name: f"C{index}" for index, name in enumerate(ours["smooth/16"])}
    markers = dict(zip(peers["smooth/16"], "s^vDPX*o", strict=False))
    for axes, (title, kinds) in zip(
        figure.subplots(1, 2, sharey=True), PANELS.items(), strict=True
    ):
        names = [problem["name"] for problem in problems if problem["kind"] in kinds]
        for table in (ours, peers):
            for solver in table["smooth/16"]:
                columns = [table[f"smooth/{workers}"].get(solver, {}) for workers in WORKERS]
                if not all(name in column for name in names for column in columns):
                    continue
                rounds = [mean_rounds({name: column[name] for name in names}) for column in columns]
                if table is ours:
                    axes.plot(
                        WORKERS, rounds, "o-", color=colours[solver], label=f"parmin {solver}"
                    )
                else:
                    shade = "black" if solver == "best peer" else "0.6"
                    axes.plot(
                        WORKERS, rounds, ":", marker=markers[solver], color=shade, label=solver
                    )
        axes.set(
            xscale="log", yscale="log", xlabel="workers", title=f"{title} ({len(names)} problems)"
        )
        axes.set_xticks(WORKERS, map(str, WORKERS))
        axes.set_yticks((5, 10, 20, 50, 100, 200), ("5", "10", "20", "50", "100", "200"))
        axes.minorticks_off()
        axes.grid(alpha=0.3)
    figure.axes[0].set_ylabel("rounds to the target (geometric mean)")
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside right center")
    figure.savefig(path, dpi=90)
