"""Recognising a site's NumPyro distribution by the sampler that it uses."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from numpyro import distributions as dist

from prefixsim_jax.distributions.from_numpyro import families, rounding


class SiteLaw(NamedTuple):
    """Independent entries with values from `low` to `high`, which may be traced arrays."""

    family: families.Family
    low: Any
    high: Any
    params: tuple[Any, ...]


def read(law: Any, name: str) -> SiteLaw:
    """The law that the NumPyro distribution of the site `name` samples."""

    def samples_as(*kinds: Any) -> bool:
        return any(getattr(type(law), "sample", None) is kind.sample for kind in kinds)

    while samples_as(dist.Independent, dist.ExpandedDistribution, dist.MaskedDistribution):
        law = law.base_dist
    if samples_as(dist.BernoulliProbs, dist.BernoulliLogits):
        if samples_as(dist.BernoulliProbs) or rounding.is_half(law.logits):
            return SiteLaw(families.coin, 0, 1, (rounding.coin(law.probs),))
        return SiteLaw(families.logit_coin, 0, 1, (law.logits,))
    if samples_as(dist.CategoricalProbs):
        family = families.die if getattr(law, "_validate_args", True) else families.weighted_die
        return SiteLaw(family, 0, jnp.shape(law.probs)[-1] - 1, (law.probs,))
    if samples_as(dist.CategoricalLogits):
        rounding.refuse_large_race(law.logits, name)
        return SiteLaw(families.logit_die, 0, jnp.shape(law.logits)[-1] - 1, (law.logits,))
    if samples_as(dist.DiscreteUniform):
        return SiteLaw(families.uniform, law.low, law.high, (law.low, law.high))
    if samples_as(dist.BinomialProbs, dist.BinomialLogits):
        total = law.total_count
        if rounding.is_half(law.probs):
            return SiteLaw(
                families.binomial, 0, total, (total, rounding.trial(law.probs, total, name))
            )
        if samples_as(dist.BinomialProbs):
            return SiteLaw(families.binomial, 0, total, (total, law.probs))
        return SiteLaw(families.logit_binomial, 0, total, (total, law.logits))
    if samples_as(dist.BetaBinomial):
        params = law.total_count, law.concentration1, law.concentration0
        return SiteLaw(families.beta_binomial, 0, law.total_count, params)
    if samples_as(dist.discrete.ZeroInflatedProbs):
        base = read(law.base_dist, name)
        low, high = jnp.minimum(base.low, 0), jnp.maximum(base.high, 0)
        return SiteLaw(
            families.Inflated(base.family), low, high, (rounding.coin(law.gate), *base.params)
        )
    return _read_other(law, name)


def _read_other(law: Any, name: str) -> SiteLaw:
    """A class that lists its support is taken at the word of its `log_prob`."""
    kind = type(law)
    if getattr(law, "event_shape", True) or not law.has_enumerate_support:
        raise ValueError(
            f"site {name!r} is {kind.__name__}; every site needs a finite range of integers, like "
            "Bernoulli or Categorical. To hold it constant, substitute its value and block it"
        )
    if "log_prob" not in next(vars(c) for c in kind.__mro__ if {"sample", "log_prob"} & {*vars(c)}):
        raise ValueError(
            f"site {name!r} is {kind.__name__}, which changes sample but not log_prob, so its "
            "chances cannot be read"
        )
    try:
        with jax.ensure_compile_time_eval():
            support = jnp.ravel(law.enumerate_support(expand=False))
    except (NotImplementedError, jax.errors.ConcretizationTypeError) as error:
        raise ValueError(f"site {name!r} cannot list its values: {error}") from error
    logs = jax.vmap(lambda v: law.log_prob(jnp.full(law.batch_shape, v)), out_axes=-1)(support)
    return SiteLaw(families.listed, support, support, (support, logs))
