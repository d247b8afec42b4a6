"""Released import paths of modules that now live elsewhere. Old pickles name them too."""

import sys
from importlib import import_module

_MOVED = {
    "estimators": {
        "corollary": "tv.corollary",
        "distance": "tv.estimate",
        "mass": "log_mass.estimate",
        "observe": "tv.observe",
        "paths": "tv.paths",
        "sandwich": "tv.sandwich",
        "schedule": "tv.controller",
        "sequential": "tv.multilevel",
        "single": "tv.sizes",
    },
    "oracles": {"repeats": "dependence"},
}


def install() -> None:
    for name, modules in _MOVED.items():
        package = import_module(f"prefixsim_jax.{name}")
        for old, new in modules.items():
            module = import_module(f"{package.__name__}.{new}")
            sys.modules[f"{package.__name__}.{old}"] = module
            setattr(package, old, module)
