"""The paper, arXiv:2506.18444, as claims. Every module below this package is searched for them."""

from functools import cache
from pathlib import Path

from verify.checking.catalogue import Catalogue, read_headings
from verify.checking.claim import Claim


@cache
def catalogue() -> Catalogue:
    """`paper()`, with each claim imported only when it is looked up."""
    return Catalogue(read_headings(__name__, Path(__file__).parent))


@cache
def paper() -> dict[str, Claim]:
    """Every claim of the paper by id, in the paper's order."""
    return dict(catalogue())
