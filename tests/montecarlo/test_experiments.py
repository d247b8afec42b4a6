"""Each experiment against values from SciPy.

Intervals are at alpha = 1e-9 and number under a thousand, so all the finite-sample checks together
fail falsely with chance below 1e-6.
"""

import math

import jax
import numpy as np
import pytest
from scipy import stats

import prefixsim_jax as ps
from verify import montecarlo as mc
from verify.montecarlo import intervals
from verify.montecarlo.engine import Engine
from verify.montecarlo.experiments import gap, kl, tv
from verify.montecarlo.experiments.families import FAMILIES
from verify.montecarlo.experiments.paths import path_sums

ALPHA = 1e-9


def holds(row, truth):
    return row["low"] <= truth <= row["high"]


def draws(result, tmp_path, bound):
    result.write_plot(tmp_path / "picture.svg")
    return bound in (tmp_path / "picture.svg").read_text("utf-8")


def test_kl_of_the_uniform_input(node_kl, tmp_path):
    result = mc.kl([1, 100], [1, 2, 7, 6400], trials=50_000, alpha=ALPHA)
    for row in result.rows:
        assert holds(row, row["n"] * node_kl(row["m"], 0.5))
        assert row["high"] - row["low"] < 0.2 * row["bound"]
        # The lemma is an equality at m = 1 and 2, which no sample can confirm.
        assert row["verdict"] == ("undecided" if row["m"] <= 2 else "tested")
    assert mc.kl(100, 7, trials=50_000, alpha=ALPHA).rows == result.rows[6:7]
    assert draws(result, tmp_path, "Lemma 5.3")
    assert result.figure()._repr_png_().startswith(b"\x89PNG")
    assert "undecided" in result._repr_mimebundle_((), ())["text/html"]


@pytest.mark.slow
def test_kl_at_ten_thousand_bits(node_kl):
    assert holds(mc.kl(10_000, 1, "sparse", 8192, alpha=ALPHA).rows[0], 1e4 * node_kl(1, 0.01))


def test_a_long_path_follows_its_source_and_its_sums_do_not_drift():
    source = ps.Product(np.full(10**5, 0.9))
    ones, tenths = path_sums(jax.random.key(0), 10**5, source, term=lambda b, _: (1.0 * b, 0.1))
    assert abs(ones - 90_000) < 6.2 * math.sqrt(9000)
    assert tenths == pytest.approx(10_000, rel=1e-6)  # A plain float32 sum gives 9998.56.


@pytest.mark.parametrize("family", FAMILIES)
def test_each_family_fits_the_trial(family):
    point = kl.point(family, 4, 9)
    assert jax.eval_shape(point.trial, jax.random.key(0), point.inputs).shape == (1,)


def test_kl_refutes_a_simulation_that_draws_too_few_samples():
    with Engine("kl", {}, 30_000) as engine:
        (moments,) = engine.run(kl.point("uniform", 16, 60))
    assert kl.interval(moments, 16, 100, ALPHA).low > 16 / 100


@pytest.mark.parametrize(("n", "trials"), [(65, 10**5), (2**31 - 1, 4 * 10**5)])
@pytest.mark.slow
def test_gap_matches_binomial_tails(n, trials, tmp_path):
    eps = 0.01
    result, delta = mc.gap(n, eps, trials, alpha=ALPHA), math.sqrt(2 / n) * eps
    chance = {"mu": (1 + delta) / 2, "yes": 0.5, "no": (1 - 8 / math.sqrt(n)) / 2}
    cuts = {"not H": n / 2 - math.sqrt(3 * n), "L": n / 2 - math.sqrt(6 * n)}
    for row in result.rows:
        k = cuts[row["event"]]
        assert holds(row, stats.binom.cdf(math.floor(k), n, chance[row["law"]]))
        assert row["high"] < 1.3 * row["low"]
        log_cut = k * math.log1p(delta) + (n - k) * math.log1p(-delta)
        assert row["log_cut"] == pytest.approx(log_cut, rel=1e-6)
    for row in result.tables["law"]:
        assert holds(row, stats.binom.cdf(row["k"], n, chance[row["law"]]))
        assert row["high"] - row["low"] < 0.1
    assert [row["claimed"] for row in result.rows] == [n > 2.2e8, False, False, False]
    assert not result.refuted
    assert draws(result, tmp_path, "Lemma 6.9")


def test_gap_refutes_a_falsified_lemma(monkeypatch):
    monkeypatch.setattr(gap, "LEMMAS", (gap.LEMMAS[0]._replace(log_bound=-8.5), *gap.LEMMAS[1:]))
    assert mc.gap(10**9, trials=10**5, alpha=ALPHA).refuted
    assert mc.gap(10**8, trials=10**5, alpha=ALPHA).rows[0]["verdict"] == "not claimed"


def test_the_cuts_are_exact_where_they_are_whole():
    # At n = 300, k_H = 120 is itself in H. At n = 96, k_L = 24 is itself in L.
    assert (gap.last_of("not H", 300), gap.last_of("L", 96)) == (119, 24)


def test_the_fit_is_calibrated_and_widens_for_a_wrong_law():
    rng, n = np.random.default_rng(0), np.array([10, 20, 40, 80, 160])
    errors = np.array([0.01, 0.03, 0.01, 0.02, 0.05])

    def fit(logs):
        return intervals.exponents({"n": n, "fixed": [1] * 5}, logs, errors, 0.1)

    powers = [fit(3 * np.log(n) + rng.normal(0, errors))["n"] for _ in range(2000)]
    # The widening takes the miss rate from 10% to 7%; either limit is over 5 deviations away.
    assert 0.04 < np.mean([not p.low <= 3 <= p.high for p in powers]) < 0.11
    straight, bent = fit(3 * np.log(n)), fit(np.log(n) ** 2)
    assert list(straight) == ["n"]
    assert bent["n"].high - bent["n"].low > 10 * (straight["n"].high - straight["n"].low)


@pytest.mark.slow
def test_tv_covers_known_distances(tmp_path):
    result = mc.tv(6, 0.2, [0, 0.5], failure=0.3, trials=96, alpha=ALPHA)
    for row in result.rows:
        assert row["high"] >= 0.7
        assert 0 < row["rmse"] < row["eps"]
        assert 0 < row["samples"] < row["corollary_samples"]
    assert draws(result, tmp_path, "Corollary 5.5")


def test_tv_draws_a_pair_at_the_distance_asked_for():
    delta, truth = tv.point("single", 6, 0.2, 0.5, 0.05).inputs
    pair = ps.RandomSigns(jax.random.key(0), 6, delta), ps.Product(np.full(6, 0.5))
    assert [truth, float(ps.tv(*pair))] == pytest.approx([0.5, 0.5], abs=1e-5)


def test_tv_refutes_an_estimator_that_is_sure_of_a_wrong_value(monkeypatch):
    half = jax.numpy.asarray(0.5)
    wrong = ps.Estimate(half, half - 0.1, half + 0.1, ps.Count(1), ps.Count(1), "wrong")
    monkeypatch.setattr(ps, "estimate_tv", lambda *_, **__: wrong)
    result = mc.tv(5, 0.123, [0.5, 0.7], trials=500, alpha=ALPHA)
    assert [row["verdict"] for row in result.rows] == ["tested", "refuted"]
