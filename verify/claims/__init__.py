"""The paper, arXiv:2506.18444, as claims. Every module below this package is searched for them."""

import importlib
import pkgutil
from functools import cache

from verify.checking.claim import Claim, claims_in, index


@cache
def paper() -> dict[str, Claim]:
    """Every claim of the paper by id, in the paper's order."""
    modules = pkgutil.walk_packages(__path__, f"{__name__}.")
    return index(c for module in modules for c in claims_in(importlib.import_module(module.name)))
