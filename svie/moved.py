"""Old import paths, which copies of released notebooks still use."""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    "svie.analysis.linear": "svie.exact.relaxation",
    "svie.analysis.linear_additive": "svie.exact.additive",
    "svie.analysis.linear_multiplicative": "svie.exact.multiplicative",
    "svie.analysis.linear_plots": "svie.exact.plots",
    "svie.analysis.linear_probes": "svie.exact.bounds",
    "svie.analysis.linear_sampling": "svie.exact.sampling",
    "svie.compendium.cli": "svie.compendium.runner.cli",
    "svie.compendium.error_claims": "svie.compendium.paper.error_claims",
    "svie.compendium.error_tables": "svie.compendium.paper.error_tables",
    "svie.compendium.increment_claims": "svie.compendium.paper.increment_claims",
    "svie.compendium.linear_claims": "svie.compendium.paper.linear_claims",
    "svie.solver.cost": "svie.compendium.cost",
}


class Forwarder:
    """An import hook that answers an old path with the module that has taken its place."""

    def find_spec(self, name: str, *_: object, **__: object) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(MOVED[module.__name__])
