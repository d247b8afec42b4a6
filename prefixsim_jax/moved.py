"""Released import paths of modules that now live elsewhere. Old pickles name them too."""

import sys
from importlib import import_module

_ESTIMATORS = {
    "corollary": "tv.corollary",
    "distance": "tv.estimate",
    "mass": "log_mass.estimate",
    "observe": "tv.observe",
    "paths": "tv.paths",
    "sandwich": "tv.sandwich",
    "schedule": "tv.controller",
    "sequential": "tv.multilevel",
    "single": "tv.sizes",
}


def install() -> None:
    package = import_module("prefixsim_jax.estimators")
    for old, new in _ESTIMATORS.items():
        module = import_module(f"{package.__name__}.{new}")
        sys.modules[f"{package.__name__}.{old}"] = module
        setattr(package, old, module)
