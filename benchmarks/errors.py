"""How far independent runs of an estimator fall from the truth, as cells of a table."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

import prefixsim_jax as ps


class Summary(NamedTuple):
    rmse: str
    bias: str
    width: str
    covered: str


def summarise(runs: Sequence[ps.Estimate], truth: float | Sequence[float]) -> Summary:
    """`truth` is that of all runs, or of each. The RMSE's standard error is the delta method's."""
    ends = np.array([(run.value, run.low, run.high) for run in runs], float).T
    error, low, high = ends - np.asarray(truth)
    rmse = np.sqrt(np.mean(error**2))
    spread = np.std(error**2) / (2 * rmse * np.sqrt(len(runs)))
    return Summary(
        rmse=f"{rmse:.3f} ± {spread:.3f}",
        bias=f"{error.mean():+.3f}",
        width=f"{np.mean(high - low):.2f}",
        covered=f"{np.sum((low <= 0) & (high >= 0))} of {len(runs)}",
    )
