"""A distribution or simulation as a NumPyro `Distribution`."""

from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from numpyro import distributions
from numpyro.distributions import constraints
from numpyro.distributions.util import validate_sample

from prefixsim_jax.distributions.base import Distribution


class StringDistribution(distributions.Distribution):
    """Strings of n tokens or bits as one event."""

    arg_constraints: ClassVar[dict[str, Any]] = {}
    pytree_data_fields = ("mu",)

    def __init__(self, mu: Distribution, *, validate_args: bool | None = None) -> None:
        if not isinstance(mu, Distribution):
            raise TypeError(f"expected a distribution or simulate(...), got {type(mu).__name__}")
        self.mu = mu
        super().__init__(batch_shape=(), event_shape=(mu.n,), validate_args=validate_args)

    @constraints.dependent_property(is_discrete=True, event_dim=1)
    def support(self) -> constraints.Constraint:
        last = self.mu.vocabulary - 1
        token = constraints.boolean if last == 1 else constraints.integer_interval(0, last)
        return constraints.independent(token, 1)

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        return self.mu.sample(key, sample_shape)

    def log_prob(self, value: ArrayLike, intermediates: Any = None) -> Array:
        # Floats hold every id exactly, and compare with the vocabulary without wrapping.
        return self._log_prob(jnp.asarray(value, float))

    @validate_sample
    def _log_prob(self, x: Array) -> Array:
        inside = (x >= 0) & (x <= self.mu.vocabulary - 1) & (x % 1 == 0)
        return jnp.where(inside.all(-1), self.mu.log_prob(jnp.where(inside, x, 0)), -jnp.inf)


BitStrings = Strings = StringDistribution  # Its names in released pickles.
