"""Compiles spa/native into the wheel. Where that cannot be done, the wheel is plain Python."""

import os
import shutil
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


def compile_native(root: Path, folder: Path) -> list[Path]:
    from Cython.Build import cythonize
    from setuptools import Distribution, Extension

    for source in (root / "spa" / "native").iterdir():
        if source.suffix in (".pyx", ".pxi", ".h"):
            shutil.copy(source, folder)
    sources = sorted(folder.glob("*.pyx"))
    flags = [] if os.name == "nt" else ["-g0"]
    modules = [Extension(f"spa.native.{s.stem}", [str(s)], extra_compile_args=flags) for s in sources]
    command: Any = Distribution({"ext_modules": cythonize(modules, quiet=True)}).get_command_obj("build_ext")
    command.build_lib = command.build_temp = str(folder)
    command.ensure_finalized()
    command.run()
    return [Path(output) for output in command.get_outputs()]


class NativeHook(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        self._folder = tempfile.TemporaryDirectory()
        if os.environ.get("SPA_PURE_PYTHON"):
            return
        try:
            built = compile_native(Path(self.root), Path(self._folder.name))
        except Exception as error:
            self.app.display_warning(f"spa is built as plain Python, which is slower: {error}")
            return
        for path in built:
            target = Path(self.root, "spa", "native", path.name)
            if version == "editable":
                target.unlink(missing_ok=True)  # A running process may have the old file mapped.
                shutil.copy(path, target)
            else:
                build_data["force_include"][str(path)] = f"spa/native/{path.name}"
                build_data.update(pure_python=False, infer_tag=True)

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        self._folder.cleanup()
