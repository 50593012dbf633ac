"""Each peer's way to a front, as a function of a Meter and a seed.

The peers run until the meter stops them, so they are not held to a number of points. They start
with x0, evaluate in batches, and are told the scale of each constraint.
"""

import os
from functools import partial
from itertools import count

import moocore
import numpy as np
from meter import Stop
from scipy.optimize import minimize
from scipy.stats import qmc

MIX = (
    1e-3  # the weight of the other objectives, so that an end of the front is not weakly dominated
)
TOLERANCE = 3e-3  # of SLSQP, in the range of the front; tighter ones were slower to the target
MARGIN = (
    1e-4  # SLSQP aims this far inside each inequality, so that it is feasible before it converges
)


def _pymoo(name):
    def solve(meter, seed):
        from pymoo.algorithms.moo.nsga2 import NSGA2
        from pymoo.algorithms.moo.sms import SMSEMOA
        from pymoo.core.problem import Problem
        from pymoo.core.termination import NoTermination

        case, workers = meter.case, meter.workers
        first = qmc.scale(
            qmc.LatinHypercube(len(case.x0), seed=seed).random(workers), case.lower, case.upper
        )
        first[0] = case.x0

        class Simulation(Problem):
            def _evaluate(self, X, out):
                outs = meter.map(meter.simulate, X)
                out["F"] = np.array([each["fun"] for each in outs])
                out["G"] = np.array([[case.violation(each) - case.tolerance] for each in outs])

        method = {"nsga2": NSGA2, "sms": SMSEMOA}[name](
            pop_size=max(workers, case.points), n_offsprings=workers, sampling=first
        )
        method.setup(
            Simulation(
                n_var=len(case.x0),
                n_obj=case.n_objectives,
                n_ieq_constr=1,
                xl=case.lower,
                xu=case.upper,
            ),
            termination=NoTermination(),
            seed=seed,
        )
        while method.has_next():
            method.next()

    return solve


class _Missing(Exception):
    """Carries the points that a subproblem needs next."""


class _Subproblems:
    """SLSQP on many subproblems in shared rounds, in the unit box, with one store of evaluations.

    A subproblem runs until it meets a point that is not in the store, and again from its start once
    that point has been evaluated. An `eager` one asks for each value together with its differences.
    """

    def __init__(self, meter, eager):
        self.meter, self.case, self.eager = meter, meter.case, eager
        self.seen, self.sloped, self.answers = {}, {}, []

    def need(self, points):
        if missing := [p.tobytes() for p in points if p.tobytes() not in self.seen]:
            raise _Missing(missing)
        return np.array([self.seen[p.tobytes()] for p in points])

    def violation(self, y):
        m, k = self.case.n_objectives, self.case.n_objectives + self.case.n_ineq
        return np.maximum(-y[..., m:k], 0).sum(axis=-1) + np.abs(y[..., k:]).sum(axis=-1)

    def stencil(self, u):
        return [u, *(u + np.diag(np.where(u > 0.5, -1e-7, 1e-7)))]

    def value(self, u):
        u = np.clip(u, 0, 1)
        return self.need(self.stencil(u) if self.eager else [u])[0]

    def slope(self, u):
        u = np.clip(u, 0, 1)
        if u.tobytes() not in self.sloped:
            centre, *around = self.need(self.stencil(u))
            self.sloped[u.tobytes()] = (around - centre).T / np.where(u > 0.5, -1e-7, 1e-7)
        return self.sloped[u.tobytes()]

    def slsqp(self, u, rows, limits, soft):
        """The least s with rows @ f <= limits + soft * s."""
        n, m, k = len(u), self.case.n_objectives, self.case.n_objectives + self.case.n_ineq
        self.slope(u)
        # The weights turn SLSQP's one tolerance into the margin, and the one for equalities.
        inner, outer = TOLERANCE / MARGIN, TOLERANCE / self.case.tolerance

        def gaps(v):
            y = self.value(v[:n])
            return np.r_[limits + soft * v[n] - rows @ y[:m], inner * (y[m:k] - MARGIN)]

        def slopes(v):
            J = self.slope(v[:n])
            return np.c_[np.r_[-rows @ J[:m], inner * J[m:k]], np.r_[soft, np.zeros(k - m)]]

        rules = [{"type": "ineq", "fun": gaps, "jac": slopes}]
        if len(self.case.scale) > self.case.n_ineq:
            rules.append(
                {
                    "type": "eq",
                    "fun": lambda v: outer * self.value(v[:n])[k:],
                    "jac": lambda v: outer * np.pad(self.slope(v[:n])[k:], [(0, 0), (0, 1)]),
                }
            )
        s = np.max((rows @ self.value(u)[:m] - limits)[soft > 0])
        found = minimize(
            lambda v: v[n],
            np.r_[u, s],
            jac=lambda v: np.eye(n + 1)[n],
            constraints=rules,
            bounds=[(0, 1)] * n + [(None, None)],
            method="SLSQP",
            options={"ftol": TOLERANCE, "maxiter": 15},
        )
        self.answers.append(self.value(found.x[:n]))

    def run(self, subproblems):
        """Open subproblems as long as a worker would idle; the oldest are served first."""
        case, workers, waiting = self.case, self.meter.workers, []
        while True:
            queue, batch, waiting, opened = waiting, {}, [], count()
            while len(batch) < workers and (queue or next(opened) < 4 * workers):
                task = queue.pop(0) if queue else next(subproblems, None)
                try:
                    if task:
                        task()
                except _Missing as missing:
                    batch.update(dict.fromkeys(missing.args[0]))
                    waiting.append(task)
            if not batch:
                return
            keys, waiting = list(batch)[:workers], waiting + queue
            points = [
                np.clip(
                    case.lower + np.frombuffer(key) * (case.upper - case.lower),
                    case.lower,
                    case.upper,
                )
                for key in keys
            ]
            for key, out in zip(keys, self.meter.map(self.meter.simulate, points), strict=False):
                self.seen[key] = np.r_[out["fun"], np.r_[out["ineq"], out["eq"]] / case.scale]


def _slsqp(epsilon, eager, between):
    """Anchors, and then ever finer subproblems, scaled by the range of the answers so far.

    Each starts from the best point for it that has its differences, or `between` its neighbours.
    """

    def solve(meter, seed):
        case, m, box = meter.case, meter.case.n_objectives, _Subproblems(meter, eager)
        start, mixed = (
            (case.x0 - case.lower) / (case.upper - case.lower),
            (1 - MIX) * np.eye(m) + MIX,
        )
        soft = np.eye(m)[-1] if epsilon else np.ones(m)

        def anchor(row):
            sizes = np.linalg.norm(box.slope(start)[:m], axis=1)
            return box.slsqp(start, row[None] / sizes, np.zeros(1), np.ones(1))

        def subproblem(place):
            known = np.array(
                [y[:m] for i, y in enumerate(box.answers) if i < m or box.violation(y) <= 1e-3]
            )
            known = known[moocore.is_nondominated(known) | (np.arange(len(known)) < m)]
            rows = mixed / (np.ptp(known, axis=0) + 1e-12)
            if epsilon:
                return rows, rows @ known.min(axis=0) + np.r_[place, 0]
            shares = np.diff(
                np.r_[0, np.sort(place), 1]
            )  # widened for three objectives, to reach the edges
            return rows, rows @ known.min(axis=0) + (1 / m - shares) * (m - 1) + 0.5

        def nearest(rows, limits):
            y = np.array([box.seen[key] for key in box.sloped])
            over = y[:, :m] @ rows.T - limits
            merit = (
                over[:, -1] + 10 * np.abs(over[:, :-1]).sum(axis=1) if epsilon else over.max(axis=1)
            )
            return np.frombuffer(list(box.sloped)[np.argmin(merit + 10 * box.violation(y))])

        def inner():
            for k, place in enumerate(qmc.Halton(m - 1, scramble=False).random(4096)[1:], 1):
                steps = (
                    np.r_[np.eye(m - 1), -np.eye(m - 1)] * 0.5 ** (k.bit_length() / (m - 1))
                    if between
                    else [0]
                )
                u = np.mean([nearest(*subproblem(place + step)) for step in steps], axis=0)
                yield partial(box.slsqp, u, *subproblem(place), soft)

        box.run(partial(anchor, row) for row in mixed)
        box.run(inner())

    return solve


def dmulti_mads(meter, seed):
    """NOMAD cannot be interrupted, so it runs in a child that reports and exits."""
    import PyNomad

    case, (answer, report) = meter.case, os.pipe()

    def finish():
        os.write(report, str(meter.rounds_to_target or 0).encode())
        os._exit(0)

    def evaluate(block):
        points = [block.get_x(k) for k in range(block.size())]
        units = np.array([[p.get_coord(i) for i in range(p.size())] for p in points])
        try:
            outs = meter.map(
                meter.simulate,
                np.clip(case.lower + units * (case.upper - case.lower), case.lower, case.upper),
            )
        except Stop:
            finish()
        for point, out in zip(points, outs, strict=False):
            excess = np.r_[-out["ineq"], np.abs(out["eq"])] / case.scale - case.tolerance
            point.setBBO(" ".join(map(str, np.r_[out["fun"], excess])).encode())
        return [True] * len(points)

    if not (child := os.fork()):
        n = len(case.x0)
        try:
            PyNomad.optimize(
                evaluate,
                list((case.x0 - case.lower) / (case.upper - case.lower)),
                [0] * n,
                [1] * n,
                [
                    "BB_OUTPUT_TYPE" + " OBJ" * case.n_objectives + " PB" * len(case.scale),
                    "DMULTIMADS_OPTIMIZATION yes",
                    f"BB_MAX_BLOCK_SIZE {meter.workers}",
                    f"SEED {seed}",
                    "DISPLAY_DEGREE 0",
                    f"LH_SEARCH {meter.workers - 1} 0",
                    "DIRECTION_TYPE ORTHO 2N",
                    "EVAL_QUEUE_SORT DIR_LAST_SUCCESS",
                    "NM_SEARCH no",
                    "QUAD_MODEL_SEARCH no",
                    "SPECULATIVE_SEARCH no",
                ],
            )  # these take a round for a point
        finally:
            finish()
    os.close(report)
    meter.rounds_to_target = int(os.read(answer, 20)) or None
    os.close(answer)
    os.waitpid(child, 0)


# name -> (solver, is random)
PEERS = {
    "nsga-ii": (_pymoo("nsga2"), True),
    "sms-emoa": (_pymoo("sms"), True),
    "epsilon": (_slsqp(epsilon=True, eager=True, between=True), False),
    "boundary": (_slsqp(epsilon=False, eager=True, between=False), False),
    "boundary-mid": (_slsqp(epsilon=False, eager=True, between=True), False),
    "boundary-lazy": (_slsqp(epsilon=False, eager=False, between=True), False),
    "dmulti-mads": (dmulti_mads, True),
}
