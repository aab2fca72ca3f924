"""An estimator that is a Python function."""

import importlib
import importlib.metadata
import importlib.util
import pickle
import sys
import tempfile
from collections.abc import Callable
from functools import cached_property
from operator import attrgetter
from pathlib import Path
from types import ModuleType

import polars as pl

from simtest.fitting.estimates import Outcome, checked
from simtest.fitting.outside import OutsideFitter
from simtest.scenario.estimators import ENTRY_POINTS
from simtest.tables.toml import Table


class FunctionFitter(OutsideFitter):
    @cached_property
    def _home(self) -> tempfile.TemporaryDirectory[str]:
        return tempfile.TemporaryDirectory(prefix="simtest-")

    def _module(self, name: str) -> ModuleType:
        if f"{name}.py" not in self.estimator.attachments:
            return importlib.import_module(name)
        self.unpack(Path(self._home.name))
        # Under a name of its own, so that a long-lived worker never runs an older file of the same name.
        spec = importlib.util.spec_from_file_location(f"{name}_{id(self)}", Path(self._home.name) / f"{name}.py")
        assert spec is not None and spec.loader is not None
        module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
        sys.path.append(self._home.name)
        spec.loader.exec_module(module)
        return module

    @cached_property
    def function(self) -> Callable[[pl.DataFrame, Table], object]:
        if self.how.model:
            return importlib.metadata.entry_points(group=ENTRY_POINTS)[self.how.model].load()
        module, _, name = (self.how.function or "").partition(":")
        return attrgetter(name)(self._module(module))

    @cached_property
    def _assumptions(self) -> bytes:
        """Each fit gets a copy of its own, and unpickling is the quick way to one."""
        return pickle.dumps(self.estimator.assumptions)

    def answer(self, data: pl.DataFrame) -> Outcome:
        return checked(self.function(data, pickle.loads(self._assumptions)), self.recruitment_form)
