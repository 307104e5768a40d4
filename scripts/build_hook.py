"""Hatchling's hook: put the compiled modules into the wheel, where they can be built."""

import runpy
import tempfile
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

script = SimpleNamespace(**runpy.run_path(str(Path(__file__).with_name("compile.py"))))


class CompileHook(BuildHookInterface[Any]):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        self._folder = tempfile.TemporaryDirectory()
        if version == "editable":  # A checkout is compiled in place, by scripts/compile.py.
            return
        core = Path(self._folder.name)
        try:
            script.build(core)
        except script.BuildError as error:
            self.app.display_warning(f"{script.compiled.UNCOMPILED} {error}")
            return
        build_data["force_include"][str(core)] = "dinucfit/core"
        build_data.update(pure_python=False, infer_tag=True)

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        self._folder.cleanup()
