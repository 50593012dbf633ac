"""Imports point one way, as docs/architecture.md lists them."""

import ast
from pathlib import Path

import parmin

PACKAGE = Path(parmin.__file__).parent
TOP_DOWN = [
    "cli",
    "jobs",
    "programs",
    "openmdao",
    "optimizer",
    "trade_offs",
    "api",
    "from_scipy",
    "monitor",
    "coordinator",
    "backends",
    "tables",
    "outer",
    "solver",
    "problem",
]


def imports():
    """Pairs of layers: one, and another that it imports."""
    for file in PACKAGE.rglob("*.py"):
        layer = file.relative_to(PACKAGE).with_suffix("").parts[0]
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if layer in TOP_DOWN and isinstance(node, ast.ImportFrom):
                package, _, inside = node.module.partition(".")
                if package == "parmin" and inside:
                    yield layer, inside.partition(".")[0]


def test_no_layer_imports_one_above_it():
    assert not {pair for pair in imports() if TOP_DOWN.index(pair[0]) > TOP_DOWN.index(pair[1])}


def test_no_layer_of_the_solver_imports_one_above_it():
    order = ["search", "control", "methods", "check", "parts", "statistics"]
    assert {file.parent.name for file in PACKAGE.glob("solver/*/__init__.py")} == set(order)
    for height, layer in enumerate(order):
        source = "".join(
            file.read_text("utf-8") for file in PACKAGE.glob(f"solver/{layer}/**/*.py")
        )
        assert not [above for above in order[:height] if f"from parmin.solver.{above}" in source]


def test_the_monitors_drawing_knows_no_run_and_its_findings_no_view():
    for layer, above in ("drawing", "findings live report"), ("findings", "live report"):
        source = "".join(file.read_text("utf-8") for file in PACKAGE.glob(f"monitor/{layer}/*.py"))
        assert source
        assert not [name for name in above.split() if f"from parmin.monitor.{name}" in source]


def test_only_the_check_says_solved():
    files = [
        file for file in PACKAGE.rglob("*.py") if "Verdict(Status.SOLVED" in file.read_text("utf-8")
    ]
    assert files == [PACKAGE / "solver/check/verdicts.py"]


def test_back_ends_know_no_algorithm():
    assert {used for layer, used in imports() if layer == "backends"} == {"backends", "problem"}


def test_every_folder_has_its_place():
    assert {file.parent.name for file in PACKAGE.glob("*/__init__.py")} <= set(TOP_DOWN)
