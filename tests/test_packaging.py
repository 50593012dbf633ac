"""The wheel holds the whole package, and works away from the checkout."""

import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


def python(*arguments, **keywords):
    return subprocess.check_output([sys.executable, *arguments], text=True, **keywords)


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    directory = tmp_path_factory.mktemp("wheel")
    python("-m", "hatchling", "build", "--target", "wheel", "--directory", directory, cwd=ROOT)
    return next(directory.glob("*.whl"))


def test_the_wheel_holds_the_typed_package_and_nothing_else(wheel):
    with zipfile.ZipFile(wheel) as archive:
        packed = {name for name in archive.namelist() if ".dist-info/" not in name}
    modules = {path.relative_to(ROOT).as_posix() for path in (ROOT / "parmin").rglob("*.py")}
    assert packed == modules | {"parmin/py.typed"}


def test_the_installed_command_runs_outside_the_checkout(wheel, tmp_path):
    site = tmp_path / "site"
    python("-m", "pip", "install", "--no-deps", "--no-index", "--no-compile", "-t", site, wheel)
    shutil.copytree(ROOT / "examples/truss", tmp_path / "truss")
    away = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(site)}}
    assert python("-c", "import parmin; print(parmin.__file__)", **away).startswith(str(site))
    assert "The job is valid" in python(site / "bin/parmin", "check", "truss/job.toml", **away)


def test_importing_the_command_leaves_the_slow_libraries_alone():
    imported = python("-c", "import parmin.cli, sys; print(*sys.modules)").split()
    assert not {"dask", "distributed", "mpi4py.MPI", "rich"} & set(imported)


def test_a_worker_starts_without_the_solver_or_scipy():
    needed = "parmin.backends.local.process_pool, parmin.coordinator.tasks, parmin.jobs.model"
    imported = python("-c", f"import {needed}, sys; print(*sys.modules)").split()
    assert not {"scipy", "parmin.solver"} & set(imported)
