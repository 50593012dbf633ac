"""The files that each evaluation of a program starts with."""

import hashlib
import shutil
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from os.path import normpath
from pathlib import Path
from typing import Self

from parmin.problem.errors import InputError, unknown
from parmin.programs.references import files_below
from parmin.programs.template import Template


@dataclass(frozen=True)
class Inputs:
    """Both mappings are by the place in an evaluation's directory."""

    templates: Mapping[Path, Template]
    files: Mapping[Path, Path]

    @classmethod
    def gather(cls, base: Path, templates: Iterable[Path], files: Iterable[Path]) -> Self:
        filled = dict(_locate(base, path) for path in templates)
        sources = dict(filled)
        for place, source in (_locate(base, path) for path in files):
            if sources.setdefault(place, source) != source:
                raise InputError(f"{sources[place]} and {source} would both be {place}; rename one")
        return cls(
            {place: Template.read(source) for place, source in filled.items()},
            {place: source for place, source in sources.items() if place not in filled},
        )

    def write(self, directory: Path, variables: Mapping[str, float]) -> None:
        # Copies, not links: a program may write to its inputs.
        for place, source in self.files.items():
            (directory / place).parent.mkdir(parents=True, exist_ok=True)
            if source.is_dir():
                shutil.copytree(source, directory / place, dirs_exist_ok=True)
            else:
                shutil.copy2(source, directory / place)
        for place, template in self.templates.items():
            path = directory / place
            path.parent.mkdir(parents=True, exist_ok=True)
            path.unlink(missing_ok=True)
            path.write_bytes(template.filled(variables))
            path.chmod(template.mode)

    def contents(self) -> dict[str, str]:
        """The text of each template and the digest of each file, by place."""
        contents = {place: file_digest(path) for place, path in self._copied().items()}
        return contents | {str(place): each.text for place, each in self.templates.items()}

    def sources(self) -> dict[str, Path]:
        """Where each single file comes from, by place."""
        return self._copied() | {str(place): each.path for place, each in self.templates.items()}

    def _copied(self) -> dict[str, Path]:
        return {
            str(place / path.relative_to(source)): path
            for place, source in self.files.items()
            for path in (files_below(source) if source.is_dir() else [source])
        }


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def as_path(name: str | Path) -> Path:
    return Path(normpath(str(name).replace("\\", "/")))


def is_inside(path: Path) -> bool:
    """Whether a normalized path leads below the directory that it starts from."""
    return bool(path.parts) and not path.is_absolute() and ".." not in path.parts


def require_present(path: Path) -> None:
    if not (path.is_file() or path.is_dir()):
        others = sorted(other.name for other in path.parent.glob("*"))[:100]
        hint = f" ({unknown('file', path.name, others)})" if others else ""
        raise InputError(f"cannot find {path}{hint}")


def _locate(base: Path, path: Path) -> tuple[Path, Path]:
    source = base / path
    require_present(source)
    if base.resolve().is_relative_to(source.resolve()):
        raise InputError(f"{str(path)!r} holds the whole job; list the files that are needed")
    return path if is_inside(path) else Path(path.name), source
