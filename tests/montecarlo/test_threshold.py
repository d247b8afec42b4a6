"""`mc.threshold` against values from SciPy.

Intervals are at alpha = 1e-9 and number under a hundred. Those of the crossings, the constants and
the fit are asymptotic.
"""

import math

import numpy as np
import pytest
from scipy import stats

from verify import montecarlo as mc
from verify.models import best_distances
from verify.montecarlo.experiments import threshold

ALPHA = 1e-9


def holds(row, truth):
    return row["low"] <= truth <= row["high"]


@pytest.fixture(scope="module")
def ladders():
    return mc.threshold([64, 144], [0.1, 0.25], trials=8192, alpha=ALPHA)


@pytest.mark.slow
def test_the_distinguisher_is_optimal_at_one_sample_an_edge(ladders):
    # The count of 1s is then sufficient, and the best success is (1 + TV)/2.
    for row in ladders.tables["curves"]:
        if row["task"] == "distinguish" and row["samples"] == (n := row["n"]):
            shift = 8 * math.sqrt(2) * row["eps"] / n
            yes, no = stats.binom.pmf(np.arange(n + 1), n, [[0.5], [(1 - shift) / 2]])
            assert holds(row, np.maximum(yes, no).sum() / 2)


@pytest.mark.slow
def test_threshold_finds_the_normal_limit(ladders, tmp_path):
    constants = {
        "estimate": stats.norm.ppf(5 / 6) ** 2,
        "distinguish": (2 * stats.norm.ppf(2 / 3)) ** 2 / 128,
    }
    for row in ladders.rows:
        assert holds(row, constants[row["task"]] * (row["n"] / row["eps"]) ** 2)
        assert row["high"] < 2.5 * row["low"]
        assert row["interval"] == "asymptotic"
        assert row["high"] > (row["floor"] or 0)
    assert len(ladders.tables["exponents"]) == 4
    for fit in ladders.tables["exponents"]:
        assert holds(fit, {"n": 2, "eps": -2}[fit["factor"]])
    ladders.write_plot(tmp_path / "picture.svg")
    picture = (tmp_path / "picture.svg").read_text("utf-8")
    assert all(part in picture for part in ("Lemma 6.14", "1.3/sharp", "whole samples"))


@pytest.mark.slow
def test_the_measured_constant_lies_just_above_the_proved_one(ladders):
    assert len(ladders.tables["constants"]) == 4
    for row in ladders.tables["constants"]:
        assert holds(row, stats.norm.ppf(5 / 6) ** 2 / 2)
        assert 0.3 < row["lower"] < row["high"]
        assert row["ratio"] < 2


def test_the_share_of_whole_samples_by_drawing_them():
    """The mean is known to 7e-5, and the tolerance is 7 times that. The tilt moves it by 0.02."""
    rng, n, eps, m, runs = np.random.default_rng(0), 64, 0.45, 1000, 4000
    delta, r = threshold.biases(n, eps)
    heavy = rng.random((2, runs // 2, n)) < np.array([0.5, (1 - r) / 2])[:, None, None]
    hits = rng.binomial(m, (1 + delta * (2 * heavy - 1)) / 2)
    drawn = m + (m - hits[..., :-1]).sum(-1)
    assert drawn.mean() / (n * m) == pytest.approx(threshold.whole_share(n, eps), abs=5e-4)


@pytest.mark.parametrize(("delta", "r"), [(0.125, 0.125), (0.25, 0.5), (0.75, 0.875)])
def test_no_decision_tree_beats_the_floor(delta, r):
    for q, distance in enumerate(best_distances(3, delta, r, 6)):
        needed = threshold.least_samples(delta, r, float(1 + distance) / 2)
        assert needed <= q
        # At one sample and small biases it is all but sharp.
        assert q != 1 or delta > 0.2 or needed > 0.97
