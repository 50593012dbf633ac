"""The Python blocks of each page run, in order, as one script.

A block that cannot run here has the line `<!-- not run -->` before it.
"""

import ast
import os
import re
import subprocess
import sys
from pathlib import Path
from textwrap import dedent

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
EXPLAINING = "not-solved.md", "fitting.md"
"""Their tables quote messages, with … for what varies."""
BLOCK = re.compile(r"(<!-- not run -->\s*)?^ *```python\n(.*?)^ *```", re.DOTALL | re.MULTILINE)


def script_of(page):
    blocks = BLOCK.findall(page.read_text(encoding="utf-8"))
    return "\n".join(dedent(code) for marker, code in blocks if not marker)


@pytest.mark.parametrize("page", list(filter(script_of, PAGES)), ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path):
    (tmp_path / "page.py").write_text(script_of(page), encoding="utf-8")
    ended = subprocess.run(
        [sys.executable, "page.py"], cwd=tmp_path, capture_output=True, text=True
    )
    assert ended.returncode == 0, ended.stderr


def test_the_tutorial_can_be_followed(tmp_path):
    """Each command prints the lines that are shown after it, but for the last digits."""
    page = ROOT / "docs" / "tutorial.md"
    blocks = re.findall(r"^```(\w+)\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)
    (tmp_path / "beam.py").write_text(script_of(page), encoding="utf-8")
    (tmp_path / "job.toml").write_text(dict(blocks)["toml"], encoding="utf-8")
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    printed = ""
    for language, text in blocks:
        if language == "sh" and not text.startswith("sbatch"):
            # These ask for the same points, and start no processes.
            script = text.replace("--workers 4", "--workers 1 --n-workers 4")
            printed = subprocess.check_output(
                ["sh", "-ec", script], cwd=tmp_path, env=os.environ | {"PATH": path}, text=True
            )
        elif language == "text":
            for lines in text.split("...\n"):
                assert roughly(lines) in roughly(printed)
    assert (tmp_path / "job.parmin" / "report.html").exists()


def roughly(text):
    rounded = re.sub(r"\d+\.\d+", lambda number: f"{float(number[0]):.2g}", text)
    return " ".join(rounded.split())


def test_the_messages_that_are_explained_exist():
    said = "\n".join(
        node.value
        for file in (ROOT / "parmin").rglob("*.py")
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8")))
        if isinstance(node, ast.Constant) and isinstance(node.value, str)
    )
    pages = "".join((ROOT / "docs" / name).read_text("utf-8") for name in EXPLAINING)
    first_cells = " ".join(re.findall(r'^\| ("[^|]*)', pages, re.MULTILINE))
    quoted = re.findall(r'"(.*?)"', first_cells)
    parts = [part.strip() for message in quoted for part in message.split("…")]
    assert parts
    assert not [part for part in parts if part not in said]


def test_links_lead_to_files_and_headings():
    broken = []
    for page in PAGES:
        for name, anchor in re.findall(r"\]\(([\w./-]*)#?([\w-]*)\)", page.read_text("utf-8")):
            target = page.parent / (name or page.name)
            if not target.exists() or (anchor and anchor not in anchors_of(target)):
                broken.append((page.name, name, anchor))
    assert not broken


def anchors_of(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]
