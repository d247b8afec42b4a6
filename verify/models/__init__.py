"""The lower bound's random objects as NumPyro models, and their posteriors.

The functions that take a model take one of no arguments: bind them with `functools.partial`.
See docs/contributing/models.md.
"""

from verify.models.adaptive import best_distances
from verify.models.coins import coin_counts, coin_tosses
from verify.models.exact import Law, exact_law
from verify.models.hard_instance import d_no, d_tilted, d_yes, prefixes
from verify.models.inference import enumerate_posterior, sample_by_rejection, sample_posterior
from verify.models.path_trees import best_path_distances

__all__ = [
    "Law",
    "best_distances",
    "best_path_distances",
    "coin_counts",
    "coin_tosses",
    "d_no",
    "d_tilted",
    "d_yes",
    "enumerate_posterior",
    "exact_law",
    "prefixes",
    "sample_by_rejection",
    "sample_posterior",
]
