"""What the plain estimator asks of a target beyond its masses."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from prefixsim_jax.distributions.base import Distribution
from prefixsim_jax.distributions.python import Masses
from prefixsim_jax.estimators.plain.events import Rule, Strings
from prefixsim_jax.estimators.sides.promises import checked

# One shape for every call, so that a model is compiled once.
_CHUNK = 256
_DRAWS_A_SAMPLE = 2


class Reference(Masses):
    """`Masses` that can also weigh a rule. This base class cannot, so no rule is learnt for it.

    Attributes:
        exact: whether `mass` is exact. If not, the target is sampled instead.
        drawn, scored: the strings drawn from the target, and the others that it was asked about.
    """

    exact = True
    drawn = scored = 0
    # Scoring a string may take a solver, so `check` is what tests the total.
    max_listed = 0

    @property
    def names(self) -> Sequence[str]:
        """What a witness calls each position."""
        return [f"x[{i}]" for i in range(self.n)]

    def check(self) -> None:
        """Raise `ValueError` if the masses can be shown wrong before a sample is spent."""

    def examples(self, rng: np.random.Generator, count: int) -> Strings | None:
        """Strings like the target's, to learn a rule from. Their law does not bear on validity."""
        return None

    def mass(self, rule: Rule) -> float | None:
        """The target's exact chance of `rule`, or None if it cannot be had."""
        return None

    def shares(self, rules: Sequence[Rule], rng: np.random.Generator, count: int) -> np.ndarray:
        """Unless `exact`: (rules, count) fresh, unbiased estimates of their masses, in [0, 1]."""
        raise NotImplementedError


class _Model(Reference):
    """A user's target. A rule's mass is a sum over all strings, so it is sampled if possible."""

    def __init__(self, model: Distribution | Masses) -> None:
        self.model = checked(model) if isinstance(model, Masses) else model
        self.n, self.vocabulary, self.exact = model.n, model.vocabulary, not can_sample(model)

    def log_prob(self, x: Any) -> np.ndarray:
        if isinstance(self.model, Masses):
            self.scored += len(x)
            return self.model.log_prob(x)
        padded = np.resize(x, (-(-len(x) // _CHUNK), _CHUNK, self.n))
        self.scored += len(padded) * _CHUNK
        logs = np.concatenate([self.model.log_prob(chunk) for chunk in padded], dtype=float)
        return logs[: len(x)]

    def examples(self, rng: np.random.Generator, count: int) -> Strings | None:
        if self.exact:
            return None
        self.drawn += count if isinstance(self.model, Masses) else -(-count // _CHUNK) * _CHUNK
        return plain_draws(self.model, rng, count)

    def shares(self, rules: Sequence[Rule], rng: np.random.Generator, count: int) -> np.ndarray:
        if not any(rule.cases for rule in rules):
            return np.zeros((len(rules), count))
        fresh = self.examples(rng, _DRAWS_A_SAMPLE * count)
        assert fresh is not None
        return np.array([rule(fresh).reshape(count, -1).mean(1) for rule in rules])


def as_reference(target: Distribution | Masses) -> Reference:
    if not isinstance(target, Distribution | Masses):
        raise TypeError(
            f"the target needs known masses (a Distribution or Masses), got {type(target).__name__}"
        )
    return target if isinstance(target, Reference) else _Model(target)


def can_sample(source: object) -> bool:
    return isinstance(source, Distribution) or (isinstance(source, Masses) and source.can_sample)


def plain_draws(model: Distribution | Masses, rng: np.random.Generator, count: int) -> Strings:
    """`count` fresh strings of `model`."""
    size = count if isinstance(model, Masses) else _CHUNK
    seeds = rng.integers(2**32, size=(-(-count // size), 2), dtype=np.uint32)
    keys = [jax.random.wrap_key_data(seed, impl="threefry2x32") for seed in seeds]
    x, logs = zip(*(model.sample_and_log_prob(key, size) for key in keys), strict=True)
    return Strings(np.concatenate(x)[:count], np.concatenate(logs, dtype=float)[:count])
