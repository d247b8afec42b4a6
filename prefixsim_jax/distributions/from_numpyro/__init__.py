"""A NumPyro model of discrete sites as a distribution over bit strings.

The model's Python runs once. `tracing` records it with each site left as a hole, `graph` flattens
the record, `network` keeps what the sites depend on, and `schedule` cuts that into one piece for
each site, which `model` runs as a path reaches it. `families` has the chances of each kind of site,
and `coding` says which bits stand for which values.

With observations, `densities` adds their log weights to the record. `summands` takes sums apart,
`scopes` finds the latent entries behind each part, and `factors` tabulates it. `elimination` turns
those tables into the ones that `posterior` looks up.
"""

from prefixsim_jax.distributions.from_numpyro.model import Model
from prefixsim_jax.distributions.from_numpyro.network import read
from prefixsim_jax.distributions.from_numpyro.posterior import Posterior

__all__ = ["Model", "Posterior", "read"]
