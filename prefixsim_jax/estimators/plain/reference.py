"""What the plain estimator asks of a target beyond its masses."""

from collections.abc import Sequence

import jax
import numpy as np

from prefixsim_jax.distributions.base import Distribution
from prefixsim_jax.distributions.python import Masses
from prefixsim_jax.estimators.plain.events import Rule, Strings

# One shape for every call, so that a model is compiled once.
_CHUNK = 256
_DRAWS_A_SAMPLE = 2


class Reference(Masses):
    """`Masses` that can also weigh a rule. This base class cannot, so no rule is learnt for it.

    Attributes:
        exact: whether `mass` is exact. If not, the target is sampled instead.
    """

    exact = True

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
    """A target that can be sampled. A rule's mass is a sum over all strings, so it is estimated."""

    exact = False

    def __init__(self, model: Distribution | Masses) -> None:
        log_prob = model.log_prob if isinstance(model, Masses) else self._chunked
        super().__init__(log_prob, model.n, model.vocabulary)
        self._model = model

    def _chunked(self, x: np.ndarray) -> np.ndarray:
        padded = np.resize(x, (-(-len(x) // _CHUNK), _CHUNK, self.n))
        return np.concatenate([self._model.log_prob(chunk) for chunk in padded])[: len(x)]

    def examples(self, rng: np.random.Generator, count: int) -> Strings:
        x = plain_draws(self._model, rng, count)
        return Strings(x, self.log_prob(x))

    def shares(self, rules: Sequence[Rule], rng: np.random.Generator, count: int) -> np.ndarray:
        fresh = self.examples(rng, _DRAWS_A_SAMPLE * count)
        return np.array([rule(fresh).reshape(count, -1).mean(1) for rule in rules])


def as_reference(target: Distribution | Masses) -> Reference:
    if isinstance(target, Reference):
        return target
    if can_sample(target):
        return _Model(target)
    if isinstance(target, Masses):
        return Reference(target.log_prob, target.n, target.vocabulary)
    raise TypeError(
        f"the target needs known masses, as a Distribution or Masses, got {type(target).__name__}"
    )


def can_sample(source: object) -> bool:
    return isinstance(source, Distribution) or (isinstance(source, Masses) and source.can_sample)


def plain_draws(model: Distribution | Masses, rng: np.random.Generator, count: int) -> np.ndarray:
    """Fresh strings of `model`, shape (count, n)."""
    size = count if isinstance(model, Masses) else _CHUNK
    seeds = rng.integers(2**32, size=(-(-count // size), 2), dtype=np.uint32)
    keys = [jax.random.wrap_key_data(seed, impl="threefry2x32") for seed in seeds]
    return np.concatenate([model.sample_and_log_prob(key, size)[0] for key in keys])[:count]
