"""Released import paths of modules that now live elsewhere. Each gives the very same module."""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

MODULES = {
    "verify.claim": "verify.checking.claim",
    "verify.checking.selection": "verify.running.selection",
    "verify.checking.testing": "verify.running.testing",
    "verify.evidence.balls": "verify.evidence.arithmetic.balls",
    "verify.evidence.domain": "verify.evidence.prover.domain",
    "verify.evidence.facts": "verify.evidence.deduction",
    "verify.evidence.inequalities": "verify.evidence.prover.inequalities",
    "verify.evidence.intervals": "verify.evidence.arithmetic.intervals",
    "verify.evidence.logarithms": "verify.evidence.arithmetic.logarithms",
    "verify.evidence.subdivision": "verify.evidence.prover.subdivision",
    "verify.evidence.sums": "verify.evidence.deduction",
    "verify.evidence.symbolic": "verify.evidence.prover.identities",
    "verify.evidence.tails": "verify.evidence.arithmetic.tails",
    "verify.evidence.taylor": "verify.evidence.prover.taylor",
    "verify.output": "verify.support.output",
    "verify.parameters": "verify.support.parameters",
    "verify.runner": "verify.checking.runner",
    "verify.samplers": "verify.cli.samplers",
    "verify.selection": "verify.running.selection",
    "verify.testing": "verify.running.testing",
}


class _Forwarder(MetaPathFinder, Loader):
    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MODULES else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(MODULES[module.__name__])


def install() -> None:
    sys.meta_path.append(_Forwarder())
    # Importing this one later would put the module in the place of the decorator `verify.claim`.
    sys.modules["verify.claim"] = import_module(MODULES["verify.claim"])
