"""What is compiled, where there was a C compiler: the scanner, and some modules of the engine as they stand.

May import: no other package.
"""

import os
import sys
from functools import cache
from importlib import import_module
from importlib.machinery import EXTENSION_SUFFIXES, ExtensionFileLoader, ModuleSpec, SourceFileLoader
from typing import Any


@cache
def compiled(name: str) -> Any:
    """A module that exists only compiled, or None."""
    try:
        return None if os.environ.get("SPA_PURE_PYTHON") else import_module(name)
    except ImportError:
        return None


def scanners() -> Any:
    return compiled("spa.native.scanner")


def is_compiled(module: str) -> bool:
    """Whether a module that is being imported runs compiled."""
    return not isinstance(sys.modules[module].__spec__.loader, SourceFileLoader)  # type: ignore[union-attr]


@cache
def _files_in(folder: str) -> frozenset[str]:
    try:
        return frozenset(os.listdir(folder))
    except OSError:  # It may lie in a zip file.
        return frozenset()


class _UnbufferedLoader(SourceFileLoader):
    def get_data(self, path: str) -> bytes:
        with open(path, "rb", buffering=0) as file:  # A buffer would add three system calls to each module.
            return file.read()


class ModuleFinder:
    """Finds spa's modules from one listing of each folder, which is quicker than Python's own search.

    Under SPA_PURE_PYTHON it passes over the compiled ones. What it does not find is left to Python.
    """

    def __init__(self) -> None:
        self._loaders: dict[str, Any] = {EXTENSION_SUFFIXES[0]: ExtensionFileLoader, ".py": _UnbufferedLoader}
        if os.environ.get("SPA_PURE_PYTHON"):
            del self._loaders[EXTENSION_SUFFIXES[0]]

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        for suffix, loader in self._loaders.items() if name.startswith("spa.") and path else ():
            if (file := name.rpartition(".")[2] + suffix) in _files_in(path[0]):
                origin = f"{path[0]}{os.sep}{file}"
                spec = ModuleSpec(name, loader(name, origin), origin=origin)
                spec.has_location = True
                return spec
        return None


if os.environ.get("SPA_PURE_PYTHON"):
    sys.meta_path.insert(0, ModuleFinder())
