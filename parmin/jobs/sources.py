"""A Python file and the siblings that it imports, as text that can travel to workers.

So a worker needs no shared file system, and runs the same code as the head even if it joins
after the files were edited, or has served another job before.
"""

import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib.abc import MetaPathFinder, SourceLoader
from importlib.machinery import ModuleSpec
from importlib.util import spec_from_file_location
from pathlib import Path
from types import ModuleType
from typing import Self

MAIN = "__model__"
"""The file's module name. Its own name might be that of another module, such as `signal`."""


@dataclass(frozen=True, eq=False)
class Sources(MetaPathFinder, SourceLoader):  # type: ignore[misc]  # Their stubs conflict.
    files: Mapping[str, Path]
    """By module name."""
    texts: Mapping[Path, bytes]

    @classmethod
    def read(cls, files: Mapping[str, Path]) -> Self:
        return cls(files, {path: path.read_bytes() for path in files.values()})

    @property
    def directory(self) -> Path:
        return self.files[MAIN].parent

    def run(self) -> ModuleType:
        """Import the main file afresh. Its siblings come first meanwhile, as for a script."""
        for name in self.files:
            sys.modules.pop(name, None)
        directory = str(self.directory)
        sys.meta_path.insert(0, self)
        sys.path.insert(0, directory)
        try:
            return __import__(MAIN)
        finally:
            sys.meta_path.remove(self)
            # From now on a sibling must not hide a module that parmin has yet to import.
            sys.path.remove(directory)
            if directory not in sys.path:
                sys.path.append(directory)

    def with_siblings(self, imported: set[str]) -> Self:
        """These sources, and those of the `imported` modules that lie beside the main file."""
        files = dict(self.files)
        for name in sorted(imported):
            stem = self.directory.joinpath(*name.split("."))
            for path in (stem.with_suffix(".py"), stem / "__init__.py"):
                if getattr(sys.modules[name], "__file__", None) == str(path):
                    files[name] = path
        return self.read(files)

    def find_spec(
        self, fullname: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if fullname in self.files:
            return spec_from_file_location(fullname, self.files[fullname], loader=self)
        if any(name.startswith(f"{fullname}.") for name in self.files):
            # A folder of modules with no __init__.py.
            spec = ModuleSpec(fullname, None)
            spec.submodule_search_locations = [str(self.directory.joinpath(*fullname.split(".")))]
            return spec
        return None

    def get_filename(self, fullname: str) -> str:
        return str(self.files[fullname])

    def get_data(self, path: str) -> bytes:
        file = Path(path)
        return self.texts[file] if file in self.texts else file.read_bytes()
