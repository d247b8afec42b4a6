"""The faults of benchmarks/decoders.py, whose decoders share no code with the library.

A right sampler is rejected with chance 1e-6. A range misses with a chance that is nominally 0.01.
The chance that a fault goes unnamed has no bound.
"""

import math
import runpy
from pathlib import Path

import numpy as np
import pytest

import prefixsim_jax as ps

decoders = runpy.run_path(Path(__file__).parents[2] / "benchmarks" / "decoders.py")
LANGUAGE = decoders["Zipf"](vocabulary=600, contexts=101)
MODEL, FAULTS = LANGUAGE.model(), LANGUAGE.faults()
RIGHT = LANGUAGE.by_settings()


def draw(fault, tokens, seed=0):
    return fault.decode(np.random.default_rng(seed), tokens // LANGUAGE.n)


def assert_named(found, causes):
    assert found.causes.keys() == causes.keys()
    for name, setting in causes.items():
        span = found.causes[name]
        assert span is None if setting is None else span[0] <= setting <= span[1]


QUICK = "top-k 40", "every answer the same", "one uniform number for all steps"
HARD = {
    "top-k 333": 8192,
    "the same, with no suspect given": 32768,
    "a quarter of the ids half as likely again": 8192,
    "temperature 0.9": 4096,
    "top-p 0.95": 4096,
}
# Too rare for a test, and a chain whose later cuts hardly bite in this model.
APART = "an arbitrary token, once in 17,000", "llama.cpp's defaults"


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=[pytest.mark.slow] * (name not in QUICK))
        for name in FAULTS
        if name not in APART
    ],
)
def test_a_fault_is_found_and_named(name):
    fault = FAULTS[name]()
    x = draw(fault, HARD.get(name, 1024 if name in QUICK else 2048))
    found = ps.audit(x, MODEL, suspects=fault.suspects)
    assert found.rejected
    assert_named(found, fault.causes)
    assert not found.candidates
    assert all(name in str(found) for name in fault.causes)


@pytest.mark.slow
@pytest.mark.parametrize("setting", [{"temperature": 0.83}, {"top_k": 27}, {"top_p": 0.913}])
def test_a_setting_off_the_grid_is_found_near_the_limit(setting):
    """Of 300 other runs, one passed 3.5 times the limit. Even at a rate of 1 in 10, the median of
    21 would with chance 2e-6."""
    fault = LANGUAGE.by_settings(**setting)
    limit = math.log(100) / fault.kl
    runs = [ps.audit(draw(fault, 32 + int(4 * limit), seed), MODEL) for seed in range(21)]
    assert np.median([found.rejected_at or math.inf for found in runs]) < 3.5 * limit


@pytest.mark.slow
@pytest.mark.parametrize("last", [False, True])
def test_each_link_of_a_chain_is_named_where_each_one_bites(last):
    """Flat laws meet top-k, laws with a long tail top-p, and those with a peak min-p."""
    language, ranks = decoders["Zipf"](vocabulary=200, contexts=101), np.arange(200)
    shapes = [-0.01 * ranks, -0.05 * ranks, -0.3 * ranks, -np.log1p(ranks), -2.5 * (ranks > 3)]
    shapes += [-np.where(ranks < 12, 0.15 * ranks, 30), -np.where(ranks < 9, 0.2 * ranks, 30)]
    language.z = np.array([shapes[i % 7] * (0.8 + i / 250) - 1e-3 * ranks for i in range(101)])
    settings = {"temperature": 0.8, "top_k": 40, "top_p": 0.9, "min_p": 0.05}
    fault = language.by_settings(**settings, temperature_last=last)
    assert_named(ps.audit(draw(fault, 4096), language.model()), settings)


def test_a_pass_says_what_is_ruled_out_and_no_more():
    found = ps.assert_samples_from(draw(RIGHT, 1024), MODEL)
    assert (found.rejected, found.rejected_at, found.causes, found.low) == (False, None, {}, 0)
    assert (found.tokens, found.rows) == (1024, 32)
    for name, setting in {"top_k": 40, "top_p": 0.8, "min_p": 0.05, "temperature": 0.7}.items():
        assert any(low <= setting <= high for low, high in found.ruled_out[name])
    assert not any(low <= 1 <= high for low, high in found.ruled_out["temperature"])
    assert "does not show that the sampler is right" in str(found)


def test_an_assertion_fails_with_the_cause():
    with pytest.raises(AssertionError, match="Cause: top_k"):
        ps.assert_samples_from(draw(LANGUAGE.by_settings(top_k=5), 512), MODEL)


@pytest.mark.slow
def test_false_alarms_are_no_more_than_alpha():
    """Bin(100, 0.2) passes 40 with chance 2e-6."""
    runs = (ps.audit(draw(RIGHT, 128, seed), MODEL, 0.2) for seed in range(100))
    assert sum(found.rejected for found in runs) <= 40


@pytest.mark.slow
def test_a_cause_is_absolute_when_settings_were_asked_for():
    asked = ps.with_sampling(MODEL, temperature=0.9, top_k=40)
    ps.assert_samples_from(draw(LANGUAGE.by_settings(temperature=0.9, top_k=40), 2048), asked)
    found = ps.audit(draw(LANGUAGE.by_settings(temperature=0.6, top_k=40), 2048), asked)
    assert_named(found, {"temperature": 0.6})
    assert ps.audit(draw(RIGHT, 512), asked).causes == {"impossible": None}


@pytest.mark.slow
def test_noise_is_tolerated_and_never_named_as_a_cut():
    z = LANGUAGE.z + 0.67 * LANGUAGE.noise
    laws = decoders["warped"](z)
    distances = np.abs(laws - LANGUAGE.q).sum(1) / 2
    x = draw(LANGUAGE.by_laws(laws, {}), 16384)
    found = ps.audit(x, MODEL, 1e-6)
    assert found.rejected
    assert not found.causes.keys() & {"top_k", "top_p", "min_p"}
    assert 0 < found.low <= distances[LANGUAGE.contexts(x)[:, :-1]].mean()
    assert not ps.audit(x[:128], MODEL, 1e-6, near=distances.max()).rejected


@pytest.mark.slow
def test_a_cut_is_named_beyond_the_tolerance():
    laws = decoders["warped"](LANGUAGE.z + 0.05 * LANGUAGE.noise, top_k=5)
    found = ps.audit(draw(LANGUAGE.by_laws(laws, {}), 2048), MODEL, near=0.05)
    assert found.low > 0.05
    assert_named(found, {"top_k": 5})


@pytest.mark.slow
def test_a_slight_fault_is_named_from_all_the_tokens():
    found = ps.audit(draw(LANGUAGE.by_settings(temperature=0.975), 65536), MODEL)
    assert_named(found, {"temperature": 0.975})


@pytest.mark.slow
def test_a_fault_that_comes_on_late_is_given_no_false_setting():
    x = np.vstack([draw(RIGHT, 4096), draw(LANGUAGE.by_settings(temperature=0.6), 4096, 1)])
    found = ps.audit(x, MODEL)
    assert found.rejected_at > 4096
    assert found.causes == {"other": None}


def test_cuts_that_one_law_cannot_tell_apart_are_all_offered():
    q = 1 / np.arange(1, 31) / (1 / np.arange(1, 31)).sum()
    model = ps.PythonModel(lambda x: np.tile(np.log(q), (len(x), 1)), 8, 30)
    found = ps.audit(np.random.default_rng(0).choice(6, (60, 8), p=q[:6] / q[:6].sum()), model)
    assert found.causes["top_k"] == (6, 6)
    assert set(found.candidates) == {"top_k", "top_p", "min_p"}


def test_greedy_decoding_is_a_top_k_of_1():
    assert ps.audit(draw(LANGUAGE.by_settings(top_k=1), 128), MODEL).causes == {"top_k": (1, 1)}


def test_a_slow_chain_is_dependent():
    rng, x = np.random.default_rng(0), np.zeros((100, 20), int)
    x[0] = rng.integers(2, size=20)
    for row in range(1, 100):
        x[row] = np.where(np.arange(20) == rng.integers(20), rng.integers(2), x[row - 1])
    assert ps.audit(x, ps.Product(np.full(20, 0.5))).causes == {"dependent": None}


def test_a_wrong_law_of_independent_rows_is_not_called_dependent():
    x = np.random.default_rng(0).random((300, 6)) < [0.5, 0.9, 0.5, 0.2, 0.5, 0.5]
    assert ps.audit(x, ps.Product(np.full(6, 0.5))).causes == {"other": None}


def test_one_stray_token_is_enough_if_it_is_unlikely_enough():
    model = ps.PythonModel(lambda x: np.tile([0, 0, -40.0], (len(x), 1)), 10, 3)
    x = np.random.default_rng(0).integers(2, size=(20, 10))
    x[15, 3] = 2
    found = ps.audit(x, model, 1e-6)
    assert found.rejected_at == 154
    assert found.worst[0] == (15, 3, 2, pytest.approx(-40 - math.log(2)), 2)


def table_language(spread):
    """Normal logits, under which most laws have nearly the same shape."""
    language = decoders["Zipf"](vocabulary=200, contexts=101)
    language.z = spread * language.noise
    return language


@pytest.mark.slow
@pytest.mark.parametrize("top_k", [49, 130])
def test_a_cut_is_named_though_flat_laws_say_nothing_of_the_temperature(top_k):
    language = table_language(0.3)
    found = ps.audit(draw(language.by_settings(top_k=top_k), 2048), language.model())
    assert found.causes["top_k"][0] <= top_k <= found.causes["top_k"][1]
    assert found.causes.keys() <= {"top_k", *found.candidates}


@pytest.mark.slow
def test_noise_at_the_edge_of_a_cut_that_was_asked_for_is_no_wider_cut():
    language = table_language(1)
    noisy = language.z + 0.3 * np.random.default_rng(1).normal(size=language.z.shape)
    x = draw(language.by_laws(decoders["warped"](noisy, top_k=5), {}), 2048)
    asked = ps.with_sampling(language.model(), top_k=5)
    assert ps.audit(x, asked, near=0.02).causes == {"impossible": None}


@pytest.mark.slow
def test_rows_that_one_favoured_token_fills_are_not_called_dependent():
    language = table_language(1)
    laws = decoders["warped"](language.z + 8.5 * (np.arange(200) == 3))
    found = ps.audit(draw(language.by_laws(laws, {}), 1024), language.model())
    assert found.causes == {"other": None}


def test_a_pass_says_that_it_rules_out_only_further_settings():
    x = draw(LANGUAGE.by_settings(temperature=0.7), 256)
    found = ps.assert_samples_from(x, ps.with_sampling(MODEL, temperature=0.7))
    assert "Ruled out on top of the settings asked for: temperature" in str(found)


def test_the_printed_bound_is_rounded_down():
    found = ps.audit([[0]] * 1000, ps.Product(np.full(1, 0.3)))
    printed = float(str(found).split("at least ")[1].split()[0])
    assert found.low - 0.01 < printed <= found.low < round(found.low, 2)
