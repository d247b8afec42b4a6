"""JAX's primitives are read by their types, and one of an unknown form is never misread."""

import itertools

import jax
import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro.contrib.control_flow import scan
from numpyro.primitives import Messenger

import prefixsim_jax as ps
from prefixsim_jax.distributions.from_numpyro import forms


def equation(fixed, carried, scanned, stacked, reverse=False):
    """A scan in which every axis has one length, so that only ranks tell the operands apart."""

    def run(consts, carry, rows):
        def step(carry, rows):
            total = sum(consts) + sum(carry) + sum(rows) + jnp.ones(2)
            return [total + i for i in range(carried)], [total - i for i in range(stacked)]

        return jax.lax.scan(step, carry, rows, 2, reverse)

    row, rows = (jax.ShapeDtypeStruct(shape, "float32") for shape in [(2,), (2, 2)])
    return jax.make_jaxpr(run)([row] * fixed, [row] * carried, [rows] * scanned).eqns[-1]


@pytest.mark.parametrize("reverse", [False, True])
def test_a_scans_operands_are_told_apart(reverse):
    for counts in itertools.product([0, 2], [0, 1], [0, 3], [0, 1]):
        found = forms.form_of(equation(*counts, reverse))
        assert (found.fixed, found.carried) == counts[:2]
        assert list(found.steps) == ([1, 0] if reverse else [0, 1])


@pytest.mark.parametrize("change", [{"stride": 2}, {"length": 3}, {"jaxpr": None}])
def test_a_scan_of_another_form_has_none(change):
    eqn = equation(1, 1, 1, 1)
    assert forms.form_of(eqn.replace(params=eqn.params | change)) is None


def test_a_site_in_a_scan_of_another_form_is_refused(monkeypatch):
    def model():
        scan(lambda *_: (0, numpyro.sample("z", dist.Bernoulli(0.5))), 0, None, length=2)

    monkeypatch.setattr(forms, "_SCAN_EXTRAS", set())
    with pytest.raises(ValueError, match=f"site 'z' .* cannot be read under jax {jax.__version__}"):
        ps.from_numpyro(model)


@pytest.mark.parametrize(
    "change",
    [
        lambda z: jax.lax.reshape(z, (2, 2), dimensions=(1, 0)),
        lambda z: jnp.stack([z, z], axis=-1),
        lambda z: z.astype(bool),
    ],
)
def test_a_handler_that_moves_or_merges_values_is_refused(change):
    class Changing(Messenger):
        def process_message(self, msg):
            """A scan reports its sites again, with their values."""
            if msg["type"] == "sample" and msg["value"] is not None:
                msg["value"] = change(msg["value"])

    def model():
        law = dist.DiscreteUniform(0, 2).expand([2])
        scan(lambda *_: (0, numpyro.sample("z", law)), 0, None, length=2)

    with pytest.raises(ValueError, match="a handler changes its value"):
        ps.from_numpyro(Changing(model))
