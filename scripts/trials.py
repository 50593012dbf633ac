"""What try-slurm and try-namespaces share: a private machine, a job to solve, and checks."""

import argparse
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Sequence
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NoReturn, TypeVar

from parmin.coordinator.journal.reader import Journal, read_journal

T = TypeVar("T")

ROOT = Path(__file__).resolve().parents[1]
RECIPES = ROOT / "cluster_configs"

PATIENCE = 300
"""Seconds after which anything counts as hung."""

WORKERS = 3
LIGHTEST = 5060.85
"""The published minimum of the ten-bar truss."""

_INSIDE = "PARMIN_TRIAL_DIRECTORY"

_MODEL = '''
import os
import time
from pathlib import Path

import truss


def simulate(**areas):
    """The truss. It logs its calls, and from the thirtieth waits while there is a file `hold`."""
    here = Path(__file__).parent
    if here.exists():
        while (here / "hold").exists() and len((here / "calls").read_text().split()) >= 30:
            time.sleep(0.2)
        with (here / "calls").open("a") as calls:
            calls.write(f"{os.getpid()}\\n")
    return truss.simulate(**areas)
'''


class TrialError(Exception):
    pass


def require(condition: object, complaint: object) -> None:
    if not condition:
        raise TrialError(complaint)


def main(
    description: str | None,
    trials: Sequence[Callable[[Path], str]],
    set_up: Callable[[Path], None],
    programs: Iterable[str],
    modules: Iterable[str],
) -> NoReturn:
    """Run the trials that the command line names, each in a directory that holds a job."""
    by_name = {trial.__name__.replace("_", "-"): trial for trial in trials}
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("names", nargs="*", metavar="TRIAL", help=f"from: {', '.join(by_name)}")
    names = parser.parse_args().names or list(by_name)
    if unknown := set(names) - by_name.keys():
        parser.error(f"there is no trial {unknown.pop()}; choose from: {', '.join(by_name)}")
    if _INSIDE not in os.environ:
        path = [str(Path(sys.executable).parent), os.environ["PATH"], "/usr/sbin", "/sbin"]
        os.environ["PATH"] = os.pathsep.join(path)
        missing = [name for name in ("unshare", "ip", "ss", *programs) if not shutil.which(name)]
        missing += [name for name in modules if not find_spec(name)]
        if missing:
            parser.error(f"missing: {', '.join(missing)}; --help says how to install them")
        if os.geteuid() != 0:
            parser.error("namespaces need root; run it with sudo")
        sys.exit(_run_in_private())
    directory, failed = Path(os.environ[_INSIDE]), 0
    _furnish(directory)
    set_up(directory)
    for name in names:
        try:
            print(f"ok      {name}: {by_name[name](write_job(directory / name))}", flush=True)
        except (TrialError, subprocess.TimeoutExpired) as error:
            print(f"FAILED  {name}: {error}", flush=True)
            failed += 1
    print(f"{len(names) - failed} passed, {failed} failed")
    sys.exit(bool(failed))


def _run_in_private() -> int:
    """Run this script again in namespaces of its own. However it ends, the kernel then ends every
    process in them, and drops their mounts and networks.
    """
    directory = tempfile.mkdtemp(prefix="parmin-trial-")
    private = ["unshare", "--net", "--uts", "--ipc", "--pid", "--mount-proc", "--kill-child"]
    reaper = ["sh", "-c", '"$@"; exit $?', "-"]  # The first process inherits all orphans.
    command = [*private, *reaper, sys.executable, *sys.argv]
    status = subprocess.call(command, env=os.environ | {_INSIDE: directory})
    if status:
        print(f"The logs are in {directory}", file=sys.stderr)
    else:
        shutil.rmtree(directory)
    return status


def _furnish(directory: Path) -> None:
    for place in ("/run", "/dev/shm"):
        run(f"mount -t tmpfs none {place}")
    run("ip link set lo up")
    for name, variable in ("home", "HOME"), ("scratch", "TMPDIR"):
        (directory / name).mkdir()
        os.environ[variable] = str(directory / name)


def name_hosts(directory: Path, addresses: dict[str, str]) -> None:
    lines = [f"{address} {name}\n" for name, address in addresses.items()]
    (directory / "etc-hosts").write_text("".join(["127.0.0.1 localhost\n", *lines]))
    run(f"mount --bind {directory}/etc-hosts /etc/hosts")


def attempt(command: str, directory: Path | None = None) -> subprocess.CompletedProcess[str]:
    return subprocess.run(
        ["bash", "-c", command],
        cwd=directory,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=PATIENCE,
    )


def run(command: str, directory: Path | None = None) -> str:
    """The output of a shell command that must succeed."""
    ended = attempt(command, directory)
    require(ended.returncode == 0, f"{command} ended with {ended.returncode}\n{ended.stderr}")
    return ended.stdout


def start(command: str, log: Path, directory: Path | None = None) -> subprocess.Popen[bytes]:
    with log.open("w") as file:
        return subprocess.Popen(
            ["bash", "-c", command],
            cwd=directory or log.parent,
            stdin=subprocess.DEVNULL,
            stdout=file,
            stderr=file,
        )


def wait_for(what: str, condition: Callable[[], T]) -> T:
    deadline = time.monotonic() + PATIENCE
    while not (outcome := condition()):
        require(time.monotonic() < deadline, f"waited in vain for {what}")
        time.sleep(0.5)
    return outcome


def write_job(directory: Path) -> Path:
    """A directory as a user would have it: the truss, and copies of the recipes, on loopback."""
    shutil.copytree(RECIPES, directory)
    for recipe in directory.iterdir():
        recipe.write_text(re.sub(r'(?i)(interface ?= ?"?)(ib0|eth0)', r"\1lo", recipe.read_text()))
    shutil.copy(ROOT / "examples/truss/truss.py", directory)
    job = (ROOT / "examples/truss/job.toml").read_text()
    (directory / "job.toml").write_text(job.replace("truss.py:", "model.py:"))
    (directory / "model.py").write_text(_MODEL)
    (directory / "calls").touch()
    return directory


def calls(directory: Path) -> list[str]:
    """The process id of each call of the model."""
    return (directory / "calls").read_text().split()


def is_held(directory: Path) -> bool:
    return len(calls(directory)) >= 30


def journal_of(directory: Path) -> Journal:
    return read_journal(directory / "job.parmin")


def check_answer(directory: Path) -> str:
    """The run must have solved the truss, exactly as one process does."""
    status = json.loads(run("parmin status job.parmin --json", directory))
    require(status["state"] == "solved", status["message"])
    require(abs(status["fun"] - LIGHTEST) < 0.01, f"the weight is {status['fun']}")
    for field in ("x", "nfev", "nrounds"):
        require(status[field] == _alone()[field], f"{field} differs from that of one process")
    workers = {entry.worker for entry in journal_of(directory).entries}
    require(len(workers) >= WORKERS, f"only {workers} evaluated")
    return f"{status['fun']:.2f} lb in {status['nfev']} evaluations, by {len(workers)} processes"


@cache
def _alone() -> Any:
    flags = f"--workers 1 --n-workers {WORKERS} --no-journal --json"
    return json.loads(run(f"parmin run job.toml {flags}", ROOT / "examples/truss"))
