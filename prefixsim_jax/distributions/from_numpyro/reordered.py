"""A model in an order that it cannot be sampled in, by way of the masses of all its strings."""

import jax.numpy as jnp

from prefixsim_jax.distributions.base import Distribution
from prefixsim_jax.distributions.from_numpyro.coding import Coding
from prefixsim_jax.distributions.table import MAX_ENUMERATION, masses
from prefixsim_jax.distributions.tree import MarginalTree


def reordered(mu: Distribution, own: Coding, wanted: Coding, site: str) -> MarginalTree:
    """`mu`, whose coding is `own`, with its entries in the order of `wanted`."""
    if mu.n > MAX_ENUMERATION:
        raise ValueError(
            f"site {site!r} comes before a site that it depends on in the other model. Such "
            f"models are compared by enumeration, but n = {mu.n} is past its limit of "
            f"{MAX_ENUMERATION}"
        )
    axis = {entry: i for i, entry in enumerate(own.order)}
    table = masses(mu).reshape([2**width for width in own.widths])
    return MarginalTree.from_masses(jnp.transpose(table, [axis[e] for e in wanted.order]).ravel())
