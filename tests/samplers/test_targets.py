"""Targets, their circuits and Ganak's counts, against enumeration."""

import itertools
import math

import jax
import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy import stats

import prefixsim_jax as ps
from prefixsim_jax import sat
from prefixsim_jax.estimators.plain.estimate import estimate_plain_tv
from prefixsim_jax.estimators.plain.events import Is, Parity, Rule, Strings
from prefixsim_jax.sat import counted, targets
from prefixsim_jax.sat.circuit import compile_formula

V = 7
literals = st.integers(1, V).flatmap(lambda v: st.sampled_from([v, -v]))


@st.composite
def formulas(draw):
    clauses = draw(st.lists(st.lists(literals, min_size=1, max_size=4), max_size=8))
    for a, b in draw(st.lists(st.tuples(literals, literals), max_size=2)):
        clauses += [(a, -b), (-a, b)]
    sampled = draw(st.permutations(range(1, V + 1)))[: draw(st.integers(3, V))]
    weights = {}
    for literal in draw(st.lists(literals, max_size=4)):
        weights |= {literal: draw(st.sampled_from([0, 0.1, 7])), -literal: 2}
    return sat.Formula(V, clauses, sampled, weights)


parities = st.builds(
    Parity,
    st.sets(st.integers(0, 2), min_size=1).map(lambda s: tuple(map(Is, s))),
    st.booleans(),
)
rules = st.builds(lambda a, b, c, d: Rule(((a, b), (~a, c, d))), *[parities] * 4)


def enumerated(formula):
    """The projected solutions of positive weight, and their weights."""
    weights = {}
    for x in itertools.product([0, 1], repeat=formula.variables):
        true = {v if bit else -v for v, bit in enumerate(x, 1)}
        weight = math.prod(formula.weights.get(v, 1) for v in true if abs(v) in formula.sampled)
        if weight and all(true & set(clause) for clause in formula.clauses):
            weights[tuple(x[v - 1] for v in formula.sampled)] = weight
    return np.array(list(weights)), np.array(list(weights.values()))


@pytest.mark.slow
@settings(max_examples=200)
@given(formulas(), rules)
def test_a_circuit_is_exact(formula, rule):
    (x, weights), circuit = enumerated(formula), compile_formula(formula)
    assert math.exp(circuit.log_total) == pytest.approx(weights.sum())
    if len(x):
        masses = weights / weights.sum()
        np.testing.assert_allclose(circuit.marginals(), masses @ x, atol=1e-12)
        assert circuit.mass(rule) == pytest.approx(masses @ rule(Strings(x, None)))
        drawn = circuit.sample(np.random.default_rng(0), 200)
        counts = (drawn[:, None] == x).all(2).sum(0)
        assert counts.sum() == 200
        # At most 128 cells in each of 200 examples: a false failure has chance below 1e-7.
        assert stats.binom.sf(counts - 1, 200, masses.clip(0, 1)).min() > 1e-12


@pytest.mark.slow
@pytest.mark.needs("pycmsgen", "pyganak")
@settings(max_examples=15)
@given(formulas(), rules)
def test_ganak_weighs_solutions_and_events(formula, rule):
    x, weights = enumerated(formula)
    assume(len(x))
    target, masses = sat.target(formula), weights / weights.sum()
    everything = np.array(list(itertools.product([0, 1], repeat=target.n)))
    np.testing.assert_allclose(np.exp(target.log_prob(x)), masses)
    assert np.exp(target.log_prob(everything)).sum() == pytest.approx(1)
    by_counts = counted.Counted(target.formula, target.log_total)
    assert by_counts.mass(rule) == pytest.approx(masses @ rule(Strings(x, None)))


@pytest.mark.needs("pyganak")
@pytest.mark.parametrize("weight", [1e-9, 1e9])
def test_a_total_weight_beyond_the_range_of_a_float(weight):
    weights = {s * v: weight if s > 0 else 1 for v in range(1, 401) for s in (1, -1)}
    formula = sat.Formula(400, [(v, v + 1) for v in range(1, 401, 2)], range(1, 401), weights)
    assert sat.target(formula).log_total == pytest.approx(200 * math.log(weight**2 + 2 * weight))


@pytest.mark.needs("pycmsgen")
def test_cmsgen_follows_the_weights_of_free_variables():
    formula = sat.Formula(3, [], (1, 2, 3), {1: 3, -1: 1, 2: 0.01, -2: 0.09})
    # By Hoeffding, a false failure has chance 7e-7.
    shares = np.mean(sat.cmsgen(formula).sample((), 20_000), axis=0)
    np.testing.assert_allclose(shares, [0.75, 0.1, 0.5], atol=0.02)


@pytest.mark.needs("pycmsgen")
def test_a_wrong_count_is_refused():
    formula = sat.Formula(20, [(1, 2)], range(1, 21))
    with pytest.raises(ValueError, match=r"add up to 2\^19.58.*count given is 2\^19.0"):
        sat.uniform(formula, 2**19).marginals()
    unchecked = ps.Masses(sat.uniform(formula, 5).log_prob, 20)
    with pytest.raises(ValueError, match="is a count of solutions too low"):
        estimate_plain_tv(jax.random.key(0), sat.cmsgen(formula), unchecked)
    with pytest.raises(ValueError, match="cannot have so many"):
        sat.uniform(formula, 2**20 + 1)


def test_the_search_gives_up_at_its_limit():
    chain = sat.Formula(50, [(v, v + 1) for v in range(1, 50)], range(1, 51))
    assert compile_formula(chain, work=100) is None


@pytest.mark.needs("pycmsgen", "pyganak")
def test_without_a_circuit_ganak_still_gives_a_witness(monkeypatch):
    monkeypatch.setattr(targets, "compile_formula", lambda formula: None)
    monkeypatch.setattr(counted, "_MARGINALS", 0)
    rng = np.random.default_rng(0)

    def sample(prefix, count):
        x = rng.integers(2, size=(count, 40))
        x[:, 5] = x[:, 8]
        return x

    target = sat.uniform(sat.Formula(40, [], range(1, 41)))
    found = estimate_plain_tv(
        jax.random.key(0), ps.PythonOracle(sample, 40), target, 0.1, 1e-6, max_samples=256
    )
    assert found.witness[:3] == ("x6 xor x9 = 0", 1, pytest.approx(0.5))
    assert 0.2 < found.low <= 0.5
