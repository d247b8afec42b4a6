"""The claims that rest on NumPyro models must notice a change of model."""

from dataclasses import replace
from functools import partial

import numpyro
import pytest
from numpyro.distributions import Bernoulli, Binomial

from verify.checking.runner import Runner
from verify.claims import paper
from verify.models import coin_counts, coin_tosses, d_no, prefixes


@pytest.fixture(scope="module")
def with_model():
    runner = Runner(paper())

    def evaluate(id, **changes):
        result = runner.evaluate(replace(paper()[id], check=partial(paper()[id].check, **changes)))
        assert result.error is None
        return result

    return evaluate


def leaky(n, delta, r, m=0):
    """Every bit of x follows the sign of the all-zero prefix, on its path or not."""
    plus = {w: numpyro.sample(f"s_{w}", Bernoulli(0.5)) for w in prefixes(n)}
    for i in range(n):
        numpyro.sample(f"x_{i + 1}", Bernoulli((1 - (2 * plus["0" * i] - 1) * r) / 2))


def half_tilted(n, delta, r, m=0):
    d_no(n, delta, r / 2, m)


def louder_oracle(n, delta, r, m=0):
    d_no(n, 2 * delta, r, m)


def overtilted(n, delta, r, m):
    coin_counts(n, delta, min(8 * r, 0.75), m)


def overtilted_tosses(n, delta, r, m):
    coin_tosses(n, delta, 8 * r, m)


def telltale(n, delta, r, m):
    """The tosses themselves, and not just the biases, depend on r."""
    with numpyro.plate("coins", n):
        high = numpyro.sample("high", Bernoulli((1 - r) / 2))
        numpyro.sample("heads", Binomial(m, (1 + (2 * high - 1) * delta) / (16 if r else 2)))


def telltale_tosses(n, delta, r, m):
    coin_tosses(n, delta + r, r, m)


@pytest.mark.parametrize(
    ("id", "changes"),
    [
        ("6.2", {"no": leaky}),
        ("6.2/likelihood/corrected", {"no": half_tilted}),
        ("6.14/signs/corrected", {"no": half_tilted}),
        ("6.14/signs-to-coins", {"no": louder_oracle}),
        ("6.14/signs-to-coins", {"coins": overtilted}),
        ("A.4/runs", {"tosses": overtilted_tosses}),
        ("A.6/corrected", {"model": telltale_tosses}),
        ("A.7", {"model": telltale}),
        ("A.7/posterior", {"model": overtilted}),
        ("A.7/posterior", {"tosses": overtilted_tosses}),
    ],
)
def test_another_model_breaks_an_identity(with_model, id, changes):
    assert with_model(id, **changes).verdict == "refuted"


@pytest.mark.parametrize(
    ("id", "model"),
    [
        ("A.3", overtilted),
        ("A.4", overtilted),
        ("A.7/ratio-low", overtilted),
        ("A.7/ratio-high", overtilted),
        ("A.7/per-reveal", overtilted),
        ("A.7/sharp", telltale),
    ],
)
def test_another_model_breaks_the_bound_itself(with_model, id, model):
    failed = [e.method for e in with_model(id, model=model).evidence if e.verdict == "refuted"]
    assert "ball arithmetic" in failed


def test_sampling_notices_a_model_that_is_wrong_only_past_enumeration(with_model):
    """The shift is over 25 standard errors, so a miss has probability below 1e-20."""

    def wrong_when_large(n, delta, r, m):
        coin_counts(n, delta, r if n <= 2 else 0.0, m)

    found = with_model("A.7/posterior", model=wrong_when_large).evidence
    (failed,) = [e for e in found if not e.verdict.holds]
    assert (failed.verdict, failed.method) == ("refuted", "NumPyro sampling")


def test_the_counterexample_to_4_7_needs_enough_tosses(with_model):
    assert with_model("4.7", tosses=1).verdict == "undecided"


def test_the_counterexample_to_the_reveal_count_is_the_documented_one(with_model):
    found = with_model("A.7/reveals").evidence[0]
    assert (found.counterexample["m"], found.counterexample["q"]) == ("1234", "1")
    assert found.margin.value == pytest.approx(0.99954 - 1)
