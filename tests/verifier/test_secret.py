import math
from fractions import Fraction

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from flint import fmpq

import prefixsim_jax as ps
import verify
from prefixsim_jax.oracles import base
from prefixsim_jax.simulation import hist, lazy
from verify import Verdict
from verify.evidence.arithmetic.logarithms import log2_sum
from verify.evidence.enumeration import binomial_cells, law
from verify.secret import controls, shipped
from verify.secret.constraint import compare
from verify.secret.multinomial import multinomial_trees
from verify.secret.world import World

F = ["1/3", "1/4", "3/5"]
WORLD = World.of(F, 2)


def test_the_law_of_two_dice():
    found = law(lambda chance: chance.integers(6) + chance.integers(6))
    assert found == {k: fmpq(6 - abs(k - 5), 36) for k in range(11)}


def test_draws_of_one_name_share_a_uniform():
    third, half = (binomial_cells(1, Fraction(1, k)) for k in (3, 2))
    found = law(lambda chance: (chance.draw(third, "key"), chance.draw(half, "key")))
    assert found == {(0, 0): fmpq(1, 2), (0, 1): fmpq(1, 6), (1, 1): fmpq(1, 3)}


def test_logarithms_cancel_exactly():
    assert log2_sum([(2, 6), (-1, 9), (1, Fraction(1, 8))]) == fmpq(-1)
    assert float(log2_sum([(1, 3)])) == pytest.approx(math.log2(3))


def test_the_eager_law_by_hand():
    secret = shipped.eager(World.of(["1/3"], 2))
    assert {Fraction(*tree[1][1]): chance for tree, chance in secret.items()} == {
        0: fmpq(4, 9),
        Fraction(1, 2): fmpq(4, 9),
        1: fmpq(1, 9),
    }


@pytest.mark.parametrize(
    ("control", "length"),
    [
        (controls.Forgetful, 2),
        (controls.SeparateSiblings, 1),
        (controls.SharedLevel, 2),
        (controls.TrueSamples, 1),
    ],
)
def test_controls_are_refuted_by_a_shortest_transcript(control, length):
    found = compare(control, WORLD, shipped.eager(WORLD), 3)
    assert found.verdict is Verdict.REFUTED
    assert found.counterexample["transcript"].count("→") == length


def test_the_constraint_allows_any_law_of_the_secret():
    """One draw for each level gives another secret than Algorithm 2's, but still a secret."""
    assert verify.secret_distribution(controls.SharedLevel, ["1/3", "1/4", "1/4"], 2).verdict.holds
    for control in (controls.Forgetful, controls.SeparateSiblings, controls.TrueSamples):
        assert verify.secret_distribution(control, F, 2).verdict is Verdict.REFUTED


@pytest.fixture
def recompiled():
    yield
    shipped._code.cache_clear()
    jax.clear_caches()


def test_a_key_that_ignores_the_bit_is_caught_in_the_shipped_code(monkeypatch, recompiled):
    secret, child = shipped.eager(WORLD), lazy.child
    shipped._code.cache_clear()
    jax.clear_caches()
    monkeypatch.setattr(
        lazy, "child", lambda root, key, depth, _: child(root, key, depth, jnp.int32(1))
    )
    assert compare(shipped.Keyed, WORLD, secret, 2).verdict is Verdict.REFUTED


def test_a_table_that_forgets_is_caught_in_the_shipped_code(monkeypatch):
    monkeypatch.setattr(hist.Trie, "child", lambda *_: hist.Trie())
    assert compare(shipped.memoised, WORLD, shipped.eager(WORLD), 2).verdict is Verdict.REFUTED


@pytest.mark.parametrize(
    ("f", "m", "requests", "message"),
    [
        (["1/2"] * 15, 2, 3, "limited to n <= 3"),
        (F, 9, 3, "m <= 4"),
        (F, 2, 9, "between 1 and 4"),
        (["1/2"] * 2, 2, 3, r"2\*\*n - 1 marginals"),
    ],
)
def test_sizes_past_the_limit_are_refused(f, m, requests, message):
    with pytest.raises(ValueError, match=message):
        verify.secret_distribution(lambda oracle, m: ps.MemoSimulation(oracle, m=m), f, m, requests)


class Altered:
    def __init__(self, oracle, m):
        self.memo = ps.MemoSimulation(oracle, m=m)

    def query(self, x):
        return self.memo.query(x)

    def draw(self, rng):
        return self.memo.draw(rng)


class OwnGenerator(Altered):
    """Unnoticed only if nine enumerations, each with many free coins, agree: below 1e-9."""

    rng = np.random.default_rng(0)

    def draw(self, rng):
        return self.memo.draw(self.rng)


class Continuous(Altered):
    def draw(self, rng):
        return rng.random()


class NoLog(Altered):
    def query(self, x):
        return np.exp(self.memo.query(x))


class Single(Altered):
    def query(self, x):
        return np.float32(self.memo.query(x))


@pytest.mark.parametrize(
    ("simulator", "message"),
    [
        (OwnGenerator, "the simulator has randomness of its own"),
        (Continuous, "rng.random cannot be enumerated"),
        (NoLog, "natural log of a mass"),
        (Single, "float64"),
        (ps.MemoSimulation, "took m = 1, not 2"),
    ],
)
def test_a_misused_interface_is_an_error_and_no_verdict(simulator, message):
    with pytest.raises((ValueError, AttributeError), match=message):
        verify.secret_distribution(simulator, ["1/3", "1/4", "3/5"], 2)


class Floored(controls.Faithful):
    def query(self, x):
        return max(super().query(x), -31)


def test_a_tiny_mass_is_not_read_as_none():
    assert verify.secret_distribution(Floored, F, 2).verdict is Verdict.REFUTED


@pytest.mark.parametrize(
    ("mass", "chance", "verdict"),
    [
        (1e-14, 1e-14, Verdict.UNDECIDED),
        (1e-14, Fraction(1, 10**14), Verdict.UNDECIDED),
        (1 - 1e-14, 1 - 1e-14, Verdict.UNDECIDED),
        (1e-200, 1e-200, Verdict.UNDECIDED),
        (1 / math.pi, 1 / math.pi, Verdict.UNDECIDED),
        (1 / 3 + 1e-14, 1 / 3, Verdict.UNDECIDED),
        (1 / 3, 1 / 3 + 1e-14, Verdict.UNDECIDED),
        (1 / 3, 1 / 3, Verdict.EXACT),
        (1e-14, 0.0, Verdict.REFUTED),
        (1 / math.pi, 1 / math.pi + 1e-8, Verdict.REFUTED),
    ],
)
def test_one_fixed_coin(mass, chance, verdict):
    class Coin(Altered):
        def query(self, x):
            return math.log(mass) if x[0] else math.log1p(-mass)

        def draw(self, rng):
            x = (rng.binomial(1, chance),)
            return x, self.query(x)

    assert verify.secret_distribution(Coin, ["1/2"], 1).verdict is verdict


LETTERS = World.of_odds([(1, 2, 5)], m=2)


def test_learn_over_three_letters_has_the_multinomial_law():
    secret = multinomial_trees(LETTERS)
    assert secret[((0,), (1, 2)), ((1,), (0, 1)), ((2,), (1, 2))] == fmpq(2 * 1 * 5, 64)
    assert shipped.eager(LETTERS) == secret


def test_splits_that_share_a_key_are_caught_in_the_shipped_code(monkeypatch, recompiled):
    shipped._code.cache_clear()
    monkeypatch.setattr(base, "derive", lambda key, *_: key)
    found = compare(shipped.Keyed, LETTERS, multinomial_trees(LETTERS), 1)
    assert found.verdict is Verdict.REFUTED
