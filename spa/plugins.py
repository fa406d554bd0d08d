"""Python modules that give guards their functions."""

import os
import sys
from collections.abc import Callable, Iterable
from importlib import import_module
from types import ModuleType
from typing import Any

from spa import process
from spa.errors import UsageError


def load_functions(plugins: Iterable[str]) -> dict[str, Callable[..., Any]]:
    """The callables in each module's `__all__`, or else the public ones that it defines."""
    functions = {}
    for plugin in plugins:
        module = _import(plugin)
        listed = getattr(module, "__all__", None)
        for name, value in vars(module).items():
            own = not name.startswith("_") and getattr(value, "__module__", None) == module.__name__
            if callable(value) and (own if listed is None else name in listed):
                functions[name] = value
    return functions


def _import(plugin: str) -> ModuleType:
    """A module by its name, looked for in the current folder too, or by the path of its file."""
    process.runs_only_spa = False
    try:
        if plugin.endswith(".py"):
            return _import_file(plugin)
        if os.getcwd() not in sys.path:
            sys.path.append(os.getcwd())
        return import_module(plugin)
    except Exception as error:
        raise UsageError(f"the plugin `{plugin}` cannot be loaded: {type(error).__name__}: {error}") from None


def _import_file(path: str) -> ModuleType:
    from importlib.util import module_from_spec, spec_from_file_location

    spec = spec_from_file_location(f"spa_plugin_{os.path.basename(path).removesuffix('.py')}", path)
    assert spec and spec.loader
    module = sys.modules[spec.name] = module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
