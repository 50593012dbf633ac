"""Do a fit's intervals hold the truth, agree with lmfit's, and come quickly?"""

import argparse
import json
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from fits import NIST, residual_function
from scipy.signal import lfilter
from scipy.special import stdtrit

import parmin

LEVEL = 0.95


@dataclass(frozen=True)
class Experiment:
    model: Callable[..., Any]
    t: Any
    truth: tuple[float, ...]
    sigma: float
    correlation: float = 0.0
    bounds: Any = None

    def residuals(self, seed: int) -> Callable[[Any], Any]:
        """Of one simulated data set."""
        shocks = np.random.default_rng(seed).normal(size=len(self.t) + 200)
        errors = lfilter([np.sqrt(1 - self.correlation**2)], [1, -self.correlation], shocks)[200:]
        readings = self.model(self.t, *self.truth) + self.sigma * errors
        return lambda x: self.model(self.t, *x) - readings

    def fit(self, seed: int, n_workers: int = 16, **keywords: Any) -> Any:
        residuals = self.residuals(seed)
        return parmin.minimize(
            lambda x: {"residuals": residuals(x)},
            1.3 * np.array(self.truth),
            bounds=self.bounds,
            workers=1,
            n_workers=n_workers,
            **keywords,
        )


def saturation(t: Any, height: float, rate: float) -> Any:
    return height * -np.expm1(-rate * t)


def line(t: Any, offset: float, slope: float) -> Any:
    return offset + slope * t


def two_decays(t: Any, a: float, slow: float, b: float, fast: float) -> Any:
    return a * np.exp(-t / slow) + b * np.exp(-t / fast)


def dose_response(t: Any, bottom: float, top: float, half: float, steepness: float) -> Any:
    return bottom + (top - bottom) / (1 + (half / t) ** steepness)


def peak(t: Any, height: float, centre: float, width: float, floor: float) -> Any:
    return floor + height / (1 + ((t - centre) / width) ** 2)


def ringing(t: Any, amplitude: float, damping: float, frequency: float, phase: float) -> Any:
    return amplitude * np.exp(-damping * t) * np.sin(frequency * t + phase)


POSITIVE = 1e-6, None
COVERAGE = {
    "saturation, 8 readings": Experiment(
        saturation, np.linspace(0.5, 4, 8), (10, 0.3), 0.7, bounds=[(0, 1e4), (0, 100)]
    ),
    "line, 100 readings, correlation 0.8": Experiment(
        line, np.linspace(0, 1, 100), (1, 2), 0.3, 0.8
    ),
}
FOUR_PARAMETERS = {
    "two decays": Experiment(two_decays, np.linspace(0, 12, 60), (3, 5, 5, 0.7), 0.08),
    "dose and response": Experiment(
        dose_response,
        np.geomspace(0.05, 30, 14),
        (1, 9, 2, 1.3),
        0.3,
        bounds=[(None, None)] * 2 + [POSITIVE] * 2,
    ),
    "peak": Experiment(peak, np.linspace(-4, 6, 30), (4, 1, 0.9, 1), 0.3),
    "ringing": Experiment(ringing, np.linspace(0, 6, 40), (2, 0.5, 1.5, 0.6), 0.15),
}


def coverage(experiment: Experiment, count: int) -> str:
    """The share of data sets whose interval holds each true value."""
    truth, held, plain = np.array(experiment.truth), [], []
    quantile = stdtrit(len(experiment.t) - len(truth), (1 + LEVEL) / 2)
    for seed in range(count):
        fit = experiment.fit(seed, intervals=LEVEL)
        held.append((fit.intervals[:, 0] <= truth) & (truth <= fit.intervals[:, 1]))
        plain.append(np.abs(fit.x - truth) <= quantile * fit.stderr)
    shares = (", ".join(f"{each:.1%}" for each in np.mean(rows, axis=0)) for rows in (held, plain))
    return "intervals {}; by the plain standard errors {}".format(*shares)


def by_lmfit(residuals: Callable[[Any], Any], x: Any) -> Any:
    import lmfit

    parameters = lmfit.create_params(**{f"x{k}": value for k, value in enumerate(x)})
    minimizer = lmfit.Minimizer(lambda p: residuals(list(p.valuesdict().values())), parameters)
    found = lmfit.conf_interval(minimizer, minimizer.leastsq(), sigmas=[LEVEL])
    return np.array([(ends[0][1], ends[-1][1]) for ends in found.values()])


def agreement_and_cost(experiment: Experiment, count: int) -> str:
    misses, ratios, rounds = [], [], []
    for seed in range(count):
        own, fit = (experiment.fit(seed, 64, intervals=level) for level in (None, LEVEL))
        rounds.append((own.nrounds, fit.nrounds - own.nrounds))
        ratios.append(fit.nrounds / own.nrounds - 1)
        if not (fit.autocorrelation or fit.interval_remarks):
            theirs = by_lmfit(experiment.residuals(seed), fit.x)
            misses.append(np.max(np.abs(fit.intervals - theirs) / np.abs(theirs - fit.x[:, None])))
    fitting, profiling = np.mean(rounds, axis=0)
    return (
        f"differs from lmfit by at most {max(misses):.2%} of a half width ({len(misses)} sets); "
        f"{fitting:.1f} rounds to fit and {profiling:.1f} more, at most {max(ratios):.1f} times"
    )


def nist_miss() -> str:
    """NIST certifies the deviations that exact derivatives give. A complex step has those."""
    problems = json.loads((Path(__file__).parent / "fits.json").read_text())
    problems, misses = [each for each in problems if each["name"].split("_")[0] in NIST], {}
    for problem in problems:
        residuals = residual_function(problem["name"])
        fit = parmin.minimize(
            lambda x, r=residuals: {"residuals": r(x)}, problem["start"], workers=1, n_workers=16
        )
        if not (fit.success and fit.fun < 1.001 * problem["best"]["squares"]):
            continue
        exact = np.array([residuals(fit.x + 1e-30j * axis).imag for axis in np.eye(len(fit.x))])
        norms = np.linalg.norm(exact, axis=1)
        scatter = np.sqrt(fit.fun / (len(fit.residuals) - len(fit.x)))
        errors = scatter * 1e-30 * np.linalg.norm(np.linalg.pinv(exact.T / norms), axis=1) / norms
        misses[problem["name"]] = np.max(np.abs(fit.stderr / errors - 1))
    worst = np.max(list(misses.values()))
    return (
        f"{len(misses)} of {len(problems)} solved, with errors that are off by at most {worst:.0e}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", type=int, default=200, help="data sets for each coverage")
    parser.add_argument("--compared", type=int, default=5, help="data sets for each comparison")
    given = parser.parse_args()
    np.seterr(all="ignore")
    if given.compared:
        print(f"NIST: {nist_miss()}", flush=True)
    for name, experiment in FOUR_PARAMETERS.items() if given.compared else ():
        print(f"{name}: {agreement_and_cost(experiment, given.compared)}", flush=True)
    for name, experiment in COVERAGE.items() if given.sets else ():
        print(f"{name}: {coverage(experiment, given.sets)}", flush=True)


if __name__ == "__main__":
    main()
