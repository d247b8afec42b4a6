"""The discrete sample sites of a model, and every assignment of values to them."""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import jax
import numpy as np
from numpyro import distributions, handlers
from numpyro.distributions.discrete import BernoulliProbs, BinomialProbs

Model = Callable[..., Any]
# A scalar site's value is an int, and an array's is the tuple of its entries in row-major order.
Value = int | tuple[int, ...]

MAX_OUTCOMES = 2**18


class CountSite(NamedTuple):
    """Each entry of a site counts the successes of `trials` trials."""

    shape: tuple[int, ...]
    trials: int


def sites_of(model: Model) -> dict[str, CountSite]:
    """The model's sample sites in order. Nothing is drawn."""

    def zeros(site: dict[str, Any]) -> np.ndarray | None:
        return np.zeros(site["fn"].shape(), int) if site["type"] == "sample" else None

    found, trace = {}, handlers.trace(handlers.substitute(model, substitute_fn=zeros)).get_trace()
    for name, site in trace.items():
        if site["type"] == "sample":
            law = unexpanded(site["fn"])
            if not isinstance(law, BernoulliProbs | BinomialProbs):
                raise ValueError(
                    f"site {name!r} is {type(law).__name__}; "
                    "only Bernoulli and Binomial sites given by `probs` are supported"
                )
            if site["is_observed"] or site["scale"] is not None:
                raise ValueError(f"site {name!r} is observed or scaled; pass data as `given`")
            trials = np.unique(getattr(law, "total_count", 1))
            if trials.size != 1:
                raise ValueError(f"the entries of site {name!r} must share one total_count")
            found[name] = CountSite(site["fn"].shape(), int(trials[0]))
    if not found:
        raise ValueError("the model has no sample site")
    return found


def unexpanded(law: Any) -> Any:
    """A distribution as it was before a plate expanded it."""
    return law.base_dist if isinstance(law, distributions.ExpandedDistribution) else law


def check_names(names: Iterable[str], sites: Mapping[str, Any]) -> None:
    for name in names:
        if name not in sites:
            raise ValueError(f"the model has no site {name!r}; it has {', '.join(sites)}")


def observations(given: Mapping[str, Any], sites: Mapping[str, CountSite]) -> dict[str, np.ndarray]:
    """Observed values as arrays of their sites' shapes."""
    check_names(given, sites)
    arrays = {name: np.asarray(value) for name, value in given.items()}
    for name, array in arrays.items():
        shape, trials = sites[name]
        impossible = (array < 0) | (array > trials) | (array % 1 != 0)
        if array.size != math.prod(shape) or np.any(impossible):
            raise ValueError(f"site {name!r} takes integers from 0 to {trials}, of shape {shape}")
    return {name: array.astype(int).reshape(sites[name].shape) for name, array in arrays.items()}


def assignments(sites: Mapping[str, CountSite]) -> dict[str, np.ndarray]:
    """Every joint value of the sites, along a new leading axis."""
    bits = sum(math.prod(shape) * math.log2(trials + 1) for shape, trials in sites.values())
    if bits > math.log2(MAX_OUTCOMES):
        raise ValueError(
            f"2^{bits:.1f} outcomes are past the limit of {MAX_OUTCOMES} for enumeration; "
            "use a smaller model, or sample"
        )
    sizes = [trials + 1 for shape, trials in sites.values() for _ in range(math.prod(shape))]
    grid = np.indices(sizes).reshape(len(sizes), -1).T
    ends = np.cumsum([math.prod(site.shape) for site in sites.values()])
    columns = np.split(grid, ends[:-1], axis=1)
    return {name: c.reshape(-1, *sites[name].shape) for name, c in zip(sites, columns, strict=True)}


def values(batch: np.ndarray | jax.Array) -> list[Value]:
    """One site's values along a leading axis, each hashable."""
    if batch.ndim == 1:
        return batch.tolist()
    return list(map(tuple, batch.reshape(len(batch), -1).tolist()))
