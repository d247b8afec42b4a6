"""A NumPyro model of discrete sites as a distribution over bit strings.

The model's Python runs once. `tracing` records it with each site left as a hole, `graph` flattens
the record, `network` keeps what the sites depend on, and `schedule` cuts that into one piece for
each site, which `model` runs as a path reaches it. `families` has the chances of each kind of site,
and `coding` says which bits stand for which values.
"""

from prefixsim_jax.distributions.from_numpyro.model import Model

__all__ = ["Model"]
