"""NumPyro, both ways. It is imported on first use."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

from prefixsim_jax.distributions.base import Distribution

if TYPE_CHECKING:
    from prefixsim_jax.distributions.from_numpyro import Model, Posterior
    from prefixsim_jax.distributions.to_numpyro import StringDistribution


def to_numpyro(mu: Distribution, *, validate_args: bool | None = None) -> "StringDistribution":
    """A distribution or simulation as a NumPyro `Distribution` with the event shape (n,).

    Its values are token ids or bits. As with NumPyro's own distributions, `log_prob` is -inf
    outside the support, with a warning unless `validate_args` is False.
    """
    from prefixsim_jax.distributions.to_numpyro import StringDistribution

    return StringDistribution(mu, validate_args=validate_args)


def from_numpyro(model: Callable[..., Any], *args: Any, **kwargs: Any) -> "Model | Posterior":
    """The joint law that NumPyro samples for the sites of `model(*args, **kwargs)`.

    Each site's value is written in binary, in the order of sampling; the result's `encode` and
    `decode` convert between site values and strings. Two results are compared by site name and
    value. The model's Python runs once, here. After that a path costs one compiled run of it, and
    the same model with new parameters does not recompile.

    Plates, `scan`, `cond` and handlers work. A site whose value is set by `substitute` or `replay`
    has that value with chance 1.

    With observed sites or `factor`, the result is the exact posterior of the latent sites: the law
    in proportion to exp of NumPyro's `log_density`, masks and scales included. If the order of
    sampling would make its tables too large, the strings have another.

    Raises:
        ValueError: naming a latent site that has no finite range of integers or has a key of its
            own, or a site that depends on randomness that is not among the sites. Also for a
            posterior that is too large, and for observations of probability 0, which give NaN
            if they are traced.
    """
    from prefixsim_jax.distributions.from_numpyro import Model, Posterior, read

    reading = read(partial(model, *args, **kwargs))
    return Posterior(reading) if reading.weights else Model(reading)
