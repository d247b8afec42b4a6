"""Running a model once, with a hole in place of each site's draw.

The holes are made by `handlers.substitute`, outside all of the model's own handlers. So they see
each site as NumPyro would sample it, also inside `scan` and `cond`.
"""

import copy
from collections import OrderedDict
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, NoReturn

import jax
import jax.numpy as jnp
from jax import Array
from jax.extend.core import ClosedJaxpr, Primitive
from jax.interpreters import ad, batching
from numpyro import handlers
from numpyro.primitives import Messenger

from prefixsim_jax.distributions.from_numpyro import densities, families, laws

# Marks the sites that got a hole. A scan reports its sites again, to the handlers outside it.
_DRAWN = "prefixsim_drawn"

# Its operands are the site's key, its bounds and its parameters. It is never compiled.
hole = Primitive("site")
hole.def_abstract_eval(lambda *_, shape, **__: jax.core.ShapedArray(shape, jnp.result_type(int)))


def refuse_transformed(*_: Any, name: str, **__: Any) -> NoReturn:
    raise ValueError(
        f"site {name!r} is drawn inside a JAX loop or transformation that cannot be read under "
        f"jax {jax.__version__}; use numpyro.plate, a Python loop, or the scan and cond of "
        "numpyro.contrib.control_flow"
    )


batching.primitive_batchers[hole] = ad.primitive_jvps[hole] = refuse_transformed


class Outputs(NamedTuple):
    """What is recorded of a model, by site. Without observations it is `latent` alone.

    Attributes:
        latent: the values of the sites that are not observed.
        weights: the log densities of the sites whose values are given.
        powers: for the other sites, the powers to which masks and scales raise their chances.
    """

    latent: OrderedDict[str, Any]
    weights: OrderedDict[str, Any]
    powers: OrderedDict[str, Any]


def trace(model: Callable[[], Any]) -> tuple[ClosedJaxpr, Any]:
    """A program from a key to the leaves of the model's `Outputs`, and their tree structure."""

    def outputs(key: Array) -> Outputs:
        sites = _Sites()
        with handlers.block(), sites, handlers.substitute(substitute_fn=_make_hole):
            _reseeded(handlers.seed(model, key), key)()
        return sites.outputs()

    with jax.disable_jit(False):
        key = jax.eval_shape(jax.random.key, 0)
        program, shapes = jax.make_jaxpr(outputs, return_shape=True)(key)
    return program, jax.tree.structure(shapes)


def _reseeded(model: Any, key: Array) -> Any:
    """A copy in which each `seed` around the whole model has a fresh key.

    Such a handler moves its key on with every call, so its calls sample the bare model's law.
    """
    if isinstance(model, partial):
        return partial(_reseeded(model.func, key), *model.args, **model.keywords)
    if not isinstance(model, Messenger):
        return model
    model = copy.copy(model)
    if isinstance(model, handlers.seed):
        key, model.rng_key = jax.random.split(key)
    model.fn = _reseeded(model.fn, key)
    return model


class _Sites(Messenger):
    def __init__(self) -> None:
        super().__init__()
        self.sites: dict[str, dict[str, Any]] = {}
        self.values: OrderedDict[str, Any] = OrderedDict()

    def postprocess_message(self, msg: dict[str, Any]) -> None:
        if msg["type"] == "sample":
            if msg["name"] in self.sites:
                raise ValueError(f"site {msg['name']!r} is sampled twice")
            self.sites[msg["name"]] = dict(msg)
            if not msg["is_observed"]:
                drawn = _DRAWN in msg["infer"]
                self.values[msg["name"]] = msg["value"] if drawn else _set_value(msg)

    def outputs(self) -> Outputs:
        if not self.values:
            raise ValueError(
                "the model has no sample sites that are not observed, or handlers.block hides them"
            )
        found = Outputs(self.values, OrderedDict(), OrderedDict())
        for name, site in self.sites.items() if len(self.values) < len(self.sites) else ():
            if site["is_observed"] or _DRAWN not in site["infer"]:
                found.weights[name] = _weight(site)
            elif (power := densities.power(site["fn"], site["scale"])) is not None:
                found.powers[name] = jnp.broadcast_to(power, jnp.shape(site["value"]))
        return found


def _make_hole(site: dict[str, Any]) -> Array | None:
    if site["type"] == "sample" and site["is_observed"]:
        _line_up(site)
    if site["type"] != "sample" or site["value"] is not None:
        return None
    law = laws.read(site["fn"], site["name"])
    shape = tuple(site["kwargs"]["sample_shape"]) + tuple(site["fn"].shape())
    site["infer"] = site["infer"] | {_DRAWN: True}
    value = _bind(site["name"], site["kwargs"]["rng_key"], law, shape)
    return value.astype(law.params[0].dtype) if law.family is families.listed else value


def _set_value(site: dict[str, Any]) -> Array:
    """A value that a handler has set still has its place in the string, with chance 1."""
    law, value = laws.read(site["fn"], site["name"]), jnp.asarray(site["value"])
    certain = law._replace(family=families.fixed, params=(value,))
    return _bind(site["name"], None, certain, value.shape)


def _bind(name: str, key: Array | None, law: laws.SiteLaw, shape: tuple[int, ...]) -> Array:
    operands = 0 if key is None else key, law.low, law.high, *law.params
    return hole.bind(*map(jnp.asarray, operands), name=name, family=law.family, shape=shape)


def _line_up(site: dict[str, Any]) -> None:
    """A scan stacks laws and values apart, and mismatches them if a value has more axes."""
    law, shape = site["fn"], jnp.shape(site["value"])
    if (extra := len(shape) - len(law.shape())) > 0:
        site["fn"] = law.expand(shape[:extra] + law.batch_shape)


def _weight(site: dict[str, Any]) -> Array:
    logs = densities.log_likelihood(site["fn"], jnp.asarray(site["value"]))
    return logs if site["scale"] is None else site["scale"] * logs
