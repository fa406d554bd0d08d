"""Compiles each module that has a `.pxd` beside it. Where that fails, the wheel is plain Python."""

import os
import re
import shutil
import tempfile
from contextlib import chdir
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

# Types come from the `.pxd` files alone. The annotations are for mypy.
DIRECTIVES = {"language_level": 3, "annotation_typing": False, "auto_pickle": False, "boundscheck": False}


def _add_class_directives(source: Path) -> None:
    """Cython reads these only on the class itself, where plain Python could not. So the copy gets them."""
    declared = source.with_suffix(".pxd").read_text("utf-8")
    text = source.read_text("utf-8")
    for above, name in re.findall(r"^((?:@.*\n)+)cdef class (\w+)", declared, re.MULTILINE):
        if directives := "".join(re.findall(r"@cython\.(?:no_gc|trashcan|freelist).*\n", above)):
            text = re.sub(rf"(?m)^(?=class {name}\b)", f"import cython\n{directives}@cython.cclass\n", text)
    source.write_text(text, "utf-8")


def compile_native(root: Path, folder: Path) -> list[Path]:
    """Gives the compiled files, by their paths in `folder`."""
    from Cython.Build import cythonize
    from setuptools import Extension

    shutil.copytree(
        root / "spa", folder / "spa", ignore=shutil.ignore_patterns("*.so", "*.pyd", "__pycache__")
    )
    flags = [] if os.name == "nt" else ["-g0", "-O3", "-fno-plt"]
    with chdir(folder):
        sources = [each.with_suffix(".py") for each in sorted(Path("spa").rglob("*.pxd"))]
        sources = [each if each.exists() else each.with_suffix(".pyx") for each in sources]
        for source in sources:
            _add_class_directives(source)
        # Cython takes a while, so it is first seen that there is a compiler, with Python's headers.
        Path("probe.c").write_text(
            "#include <Python.h>\nPyMODINIT_FUNC PyInit_probe(void) { return NULL; }\n"
        )
        _built([Extension("probe", ["probe.c"])])
        modules = [
            Extension(".".join(s.with_suffix("").parts), [str(s)], extra_compile_args=flags) for s in sources
        ]
        return _built(cythonize(modules, quiet=True, compiler_directives=DIRECTIVES))


def _built(modules: list[Any]) -> list[Path]:
    from setuptools import Distribution

    command: Any = Distribution({"ext_modules": modules}).get_command_obj("build_ext")
    command.build_lib = command.build_temp = "."
    command.parallel = os.cpu_count()
    command.ensure_finalized()
    command.run()
    return [Path(output) for output in command.get_outputs()]


class NativeHook(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        self._folder = tempfile.TemporaryDirectory()
        if os.environ.get("SPA_PURE_PYTHON"):
            return
        if version == "editable":  # What an earlier build left would hide the sources.
            for stale in [*Path(self.root).glob("spa/**/*.so"), *Path(self.root).glob("spa/**/*.pyd")]:
                stale.unlink()
        try:
            built = compile_native(Path(self.root), Path(self._folder.name))
        except Exception as error:
            self.app.display_warning(f"spa is built as plain Python, which is slower: {error}")
            return
        for path in built:
            if version == "editable":
                shutil.copy(self._folder.name / path, self.root / path)
            else:
                build_data["force_include"][str(self._folder.name / path)] = path.as_posix()
                build_data.update(pure_python=False, infer_tag=True)

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        self._folder.cleanup()
