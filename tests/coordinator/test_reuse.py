"""Earlier evaluations, from a run directory or a table, under other limits."""

import csv
import io
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint

import parmin
from parmin import InputError
from parmin.api import solve
from parmin.coordinator.journal.reader import read_journal
from parmin.coordinator.reuse.table import read_table
from parmin.coordinator.settings import Settings
from parmin.jobs.formulas import Formula
from parmin.jobs.job import Job, Variable
from parmin.jobs.model import Limit
from parmin.jobs.objective import Objective
from parmin.jobs.parsing import load_job
from parmin.monitor.report.export import write_csv

pytestmark = pytest.mark.filterwarnings("ignore:this result comes from the journal")

HERE = Path(__file__).parent
TRUSS = HERE.parents[1] / "examples/truss/job.toml"


class Plate:
    """Under `reach >= r`, the least cost is r^2 / 2, at a = b = r / 2."""

    def __init__(self, identity="plate", factor=1):
        self.identity, self.factor, self.points = identity, factor, []

    def __call__(self, variables):
        a, b = variables["a"], variables["b"]
        self.points.append((a, b))
        cost = self.factor * (a * a + b * b)
        return {"cost": cost, "reach": a + b, "sides": [a, b], "note": "text"}


AUDITED = {"run": 0, "run.csv": 1}
"""Nothing proves which model a table is from, so one of its points is evaluated again."""


def plate(model, reach=2, limits=(), upper=9, formulas=(), **settings):
    variables = Variable("a", 4, -9, upper), Variable("b", 3, -9, 9)
    limits = Limit("reach", "lower", reach), *limits
    return Job(
        model,
        variables,
        Objective(("cost",)),
        limits,
        Settings(n_workers=4, **settings),
        1,
        formulas,
    )


def run(model, *problem, **keywords):
    job = plate(model, *problem, **keywords)
    return solve(job.problem(), job.settings, 1)


@pytest.fixture(scope="module")
def earlier(tmp_path_factory):
    """A folder with a run and its export, and the points that the run paid for."""
    folder, model = tmp_path_factory.mktemp("earlier"), Plate()
    assert run(model, run_dir=folder / "run").success
    with (folder / "run.csv").open("w") as file:
        write_csv(read_journal(folder / "run"), file)
    return folder, set(model.points)


@pytest.mark.parametrize("source", ["run", "run.csv"])
@pytest.mark.parametrize("is_journalled", [False, True])
def test_only_a_table_has_a_point_paid_for_again(tmp_path, earlier, source, is_journalled):
    (folder, points), model = earlier, Plate()
    result = run(model, 2.1, reuse=folder / source, run_dir=tmp_path if is_journalled else None)
    assert result.success
    assert result.fun == pytest.approx(2.1**2 / 2, rel=1e-5)
    assert len(again := points.intersection(model.points)) == AUDITED[source]
    assert result.nfev == len(model.points) - len(again)
    assert result.history[0].fun == min(a * a + b * b for a, b in points if a + b >= 2.1)


@pytest.mark.parametrize("source", ["run", "run.csv"])
def test_an_unused_output_a_formula_and_a_bound_may_be_new(earlier, source):
    (folder, points), model = earlier, Plate()
    formula = Formula.parse("gap", "sides[1] - sides[0]")
    limits = [Limit("gap", "lower", 1)]
    result = run(model, 2, limits, upper=4, formulas=(formula,), reuse=folder / source)
    assert result.x == pytest.approx([0.5, 1.5], abs=1e-4)
    assert len(points.intersection(model.points)) == AUDITED[source]


def test_the_refusal_names_the_flag_and_a_directory_reuses_itself(tmp_path, earlier):
    run_dir = shutil.copytree(earlier[0] / "run", tmp_path / "run")
    before = (run_dir / "journal.jsonl").read_bytes()
    with pytest.raises(InputError, match="--reuse"):
        run(Plate(), 3, run_dir=run_dir)
    paid = set(earlier[1])
    for reach in (3, 4):
        model = Plate()
        assert run(model, reach, run_dir=run_dir, reuse=run_dir).success
        assert paid <= {tuple(each.x) for each in read_journal(run_dir).reused}
        assert paid.isdisjoint(model.points)
        paid.update(model.points)
    assert (run_dir / "journal-1.jsonl").read_bytes() == before


def test_a_run_that_reused_resumes_exactly_without_its_source(tmp_path, earlier):
    table = Path(shutil.copy(earlier[0] / "run.csv", tmp_path))
    whole = run(Plate(), 3, reuse=table)
    run(model := Plate(), 3, reuse=table, run_dir=tmp_path / "run", max_evaluations=5)
    table.unlink()
    resumed = run(model, 3, reuse=table, run_dir=tmp_path / "run")
    assert (resumed.nfev, resumed.nrounds) == (whole.nfev, whole.nrounds)
    assert [list(each.x) for each in resumed.history] == [list(each.x) for each in whole.history]
    assert len(read_journal(tmp_path / "run").entries) == whole.nfev


def test_a_run_killed_while_it_took_evaluations_in_reads_them_again(tmp_path, earlier):
    keywords = {"reuse": earlier[0] / "run", "run_dir": tmp_path}
    whole = run(Plate(), 3, **keywords)
    file = tmp_path / "journal.jsonl"
    file.write_bytes(b"".join(file.read_bytes().splitlines(keepends=True)[:6]))
    assert run(Plate(), 3, **keywords).nfev == whole.nfev
    assert len(read_journal(tmp_path).reused) == len(earlier[1])


@pytest.mark.parametrize(("source", "why"), [("run", "edited"), ("run.csv", "objective was")])
def test_another_model_is_refused(tmp_path, earlier, source, why):
    with pytest.raises(InputError, match=f"cannot reuse .*{why}"):
        run(Plate("other", factor=2), 3, reuse=earlier[0] / source, run_dir=tmp_path)
    assert not (tmp_path / "journal.jsonl").exists()


def test_a_bad_source_leaves_the_journal_in_place(tmp_path, earlier):
    run_dir = shutil.copytree(earlier[0] / "run", tmp_path / "run")
    before = (run_dir / "journal.jsonl").read_bytes()
    with pytest.raises(InputError, match="does not exist"):
        run(Plate(), 3, run_dir=run_dir, reuse=tmp_path / "absent")
    assert (run_dir / "journal.jsonl").read_bytes() == before


def test_no_success_rests_on_a_table_alone(tmp_path):
    (table := tmp_path / "made-up.csv").write_text("a,b,cost,reach\n1,1,0.5,2\n")
    with pytest.raises(InputError, match=r"was 0\.5, and is now 2"):
        run(Plate(), reuse=table, target=1)


def test_a_function_under_other_limits(tmp_path):
    points = []

    def cost(x):
        points.append(tuple(x))
        return {"fun": x @ x, "ineq": {"tilt": 5 - x[0]}}

    def minimize(reach, **keywords):
        limit = NonlinearConstraint(np.sum, reach, np.inf)
        return parmin.minimize(cost, [4, 3], constraints=limit, workers=1, **keywords)

    minimize(2, run_dir=tmp_path / "run")
    with (tmp_path / "run.csv").open("w") as file:
        write_csv(read_journal(tmp_path / "run"), file)
    for source, reach in ("run", 3), ("run.csv", 1):
        result = minimize(reach, reuse=tmp_path / source, scale=2)
        assert result.x == pytest.approx([reach / 2] * 2, abs=1e-4)
    assert minimize(4, run_dir=tmp_path / "run", reuse=tmp_path / "run").success
    assert len(points) - len(set(points)) == AUDITED["run.csv"]
    with pytest.raises(InputError, match="--reuse"):
        minimize(5, run_dir=tmp_path / "run")


def test_version_1_serves_as_far_as_it_can(tmp_path):
    (tmp_path / "valley.py").write_text(
        'def simulate(a, b):\n    return {"cost": (a - 1) ** 2 + 3 * (a * a - b) ** 2 + 2}\n'
    )
    (tmp_path / "job.toml").write_text(
        'model.python = "valley.py:simulate"\nobjective.minimize = "cost"\n'
        "variables = { b = { start = 2.0, upper = 3 }, a = { start = -0.5 } }\n"
        'constraints.a.upper = 0.5\nsolver = { reuse = "old", progress = false, run_dir = "new" }\n'
    )
    (tmp_path / "old").mkdir()
    shutil.copy(HERE / "unfinished_version_1/evaluation.jsonl", tmp_path / "old/journal.jsonl")
    job = load_job(tmp_path / "job.toml")
    assert solve(job.problem(), job.settings, 1).x == pytest.approx([0.25, 0.5], abs=1e-3)
    assert len(read_journal(tmp_path / "new").reused) == 30

    job = replace(job, limits=(Limit("mass", "upper", 1),)).with_run_dir(tmp_path / "third")
    with pytest.warns(RuntimeWarning, match="output 'mass'"), pytest.raises(InputError):
        solve(job.problem(), job.settings, 1)


def test_the_truss_takes_half_the_rounds_after_a_limit_changes(tmp_path):
    def solved(job, **settings):
        job = replace(
            job, settings=replace(job.settings, n_workers=16, starts=1, progress=False, **settings)
        )
        return solve(job.problem(), job.settings, 1)

    job = load_job(TRUSS)
    solved(job, run_dir=tmp_path)
    limits = [
        replace(each, value=each.value * 0.95) if each.output == "displacement" else each
        for each in job.limits
    ]
    job = replace(job, limits=tuple(limits))
    fresh, warm = solved(job), solved(job, reuse=tmp_path)
    assert warm.success
    assert warm.fun == pytest.approx(fresh.fun, rel=5e-3)
    assert 2 * warm.nrounds <= fresh.nrounds


def test_earlier_points_at_which_an_output_blew_up_do_not_mislead(tmp_path):
    def solved(limit, **keywords):
        sag = NonlinearConstraint(lambda x: [61, 37, 19, 7, 1] @ x**-3.0, -np.inf, limit)
        bounds = [(0.01, 100)] * 5
        return parmin.minimize(
            np.sum, [5] * 5, bounds=bounds, constraints=sag, workers=1, n_workers=8, **keywords
        )

    first = solved(1.0, run_dir=tmp_path)
    fresh, warm = solved(0.95), solved(0.95, reuse=tmp_path)
    assert warm.fun == pytest.approx(first.fun / 0.95 ** (1 / 3), rel=1e-5)
    assert warm.nrounds < fresh.nrounds


TABLE = "a,b,cost,reach\n1.5,2,6.25,3.5\n1,3,10,4\n"


@pytest.mark.parametrize(
    "data",
    [
        TABLE.replace("\n", "\r\n").encode("utf-16"),
        b"\xef\xbb\xbfStudy 7;;;\n\n" + TABLE.replace(",", ";").replace(".", ",").encode(),
        b'A [m],b,Cost,reach,remark\nm,m,kg,m,\n1.5,2,6.25,3.5,"two\nlines"\n,,,,\n1,3,10,4\n5,5\n',
        b"%eval_id interface a b cost reach\n1 NO_ID 1.5 2 6.25 3.5\n2 NO_ID 1 3 10 4\n",
    ],
)
def test_tables_as_people_save_them(tmp_path, data):
    (file := tmp_path / "table.csv").write_bytes(data)
    rows = [[*each.x, *each.values] for each in read_table(file, plate(Plate()).problem())]
    assert rows == [[1.5, 2, 6.25, 1.5], [1, 3, 10, 2]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TABLE.replace("b,", "width,"), "no column for the variable 'b'"),
        (TABLE.replace("reach", "span"), "no column for the output 'reach'"),
        (TABLE.replace("10", "ten"), "line 3: cost = 'ten'"),
        (TABLE.replace("1,3", ",3"), "line 3: a has no value"),
        (TABLE.replace("6.25", "6,25"), "line 2 has 5 cells"),
        (TABLE.replace("reach", "reach,cost"), "two columns named 'cost'"),
        (TABLE.partition("\n")[0], "no row"),
    ],
)
def test_a_bad_table_is_explained(tmp_path, text, message):
    (file := tmp_path / "table.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        run(Plate(), reuse=file)


def test_a_failed_row_of_an_export_is_a_failure(tmp_path):
    rows = [["a", "b", "cost", "reach", "failure"], [1, 1, "", "", "the mesh, again"]]
    csv.writer(text := io.StringIO()).writerows(rows)
    (file := tmp_path / "table.csv").write_text(text.getvalue())
    (evaluation,) = read_table(file, plate(Plate()).problem())
    assert evaluation.failure.reason == "the mesh, again"
