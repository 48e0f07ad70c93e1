"""Modules that had other names in a release. Programs may still import them by those."""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    "exploration.admissibility": "exploration.allocations.admissibility",
    "exploration.allocation": "exploration.allocations.allocate",
    "exploration.costs": "exploration.allocations.costs",
    "exploration.kernel_costs": "exploration.allocations.kernel_costs",
    "exploration.design": "exploration.allocations.kernel_solver",
    "exploration.program": "exploration.allocations.convex_solver",
    "exploration.reference": "exploration.allocations.in_cvxpy",
    "exploration.explorer": "exploration.explorers.protocol",
    "exploration.baselines": "exploration.explorers.baselines",
    "exploration.psrl": "exploration.explorers.psrl",
    "exploration.ucrl2": "exploration.explorers.ucrl2",
    "exploration.qocba": "exploration.explorers.qocba",
    "exploration.robust": "exploration.explorers.robust",
    "exploration.scouting": "exploration.explorers.scouting",
    "exploration.stages": "exploration.explorers.stages",
    "exploration.running": "exploration.runs.explore",
    "inference.inferring": "inference.infer",
    "data.logs.reading": "data.logs.read_log",
    "data.storage": "data.saving",
}


class OldNames(MetaPathFinder, Loader):
    def find_spec(self, name: str, *_: object, **__: object) -> ModuleSpec | None:
        package, _dot, rest = name.partition(".")
        return ModuleSpec(name, self) if package == "qocba_lib" and rest in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        new = MOVED[module.__name__.removeprefix("qocba_lib.")]
        sys.modules[module.__name__] = import_module(f"qocba_lib.{new}")


sys.meta_path.insert(0, OldNames())
