"""Unless a test says otherwise, its intervals have alpha = 1e-6."""

import math
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from scipy import special, stats

import prefixsim_jax as ps
from prefixsim_jax.distributions.python import PythonModel
from prefixsim_jax.estimators.kl.chain_rule import ChainRule
from prefixsim_jax.estimators.kl.estimate import estimate_kl
from prefixsim_jax.estimators.kl.paths import Steps
from prefixsim_jax.estimators.stopping import StoppingRule

N, V = 6, 3
KEY = jax.random.key(0)
OURS, THEIRS = np.random.default_rng(0).normal(size=(2, V, V)).astype(np.float32)
estimate = partial(estimate_kl, KEY, alpha=1e-6)


def step(table, state, token, position):
    return state, table[token]


def in_jax(table):
    return ps.TokenModel(step, jnp.asarray(table), (), N, V)


def in_python(table):
    return PythonModel(lambda x: table[np.pad(x, ((0, 0), (1, 0)))[:, -1]], N, V)


def exact_by_position(ours, theirs):
    p, q = (special.softmax(table.astype(float), 1) for table in (ours, theirs))
    rows = special.rel_entr(p, q).sum(1) / math.log(2)
    return np.array([np.linalg.matrix_power(p, t)[0] @ rows for t in range(N)])


def without(table, *place):
    table = table.copy()
    table[place] = -np.inf
    return table


@pytest.mark.parametrize("first", [in_jax, in_python])
@pytest.mark.parametrize("second", [in_jax, in_python])
def test_the_value_and_its_positions(first, second):
    ours = without(OURS, 1, 2)
    found, exact = estimate(first(ours), second(THEIRS), 0.1), exact_by_position(ours, THEIRS)
    assert found.value - 0.1 <= found.low <= exact.sum() <= found.high <= found.value + 0.1
    assert found.by_position.sum() == pytest.approx(float(found.value), rel=1e-6)
    assert found.by_position[0] == pytest.approx(exact[0], rel=1e-5)
    np.testing.assert_allclose(found.by_position, exact, atol=0.1)
    assert found.asymptotic
    assert "high is asymptotic" in repr(found)
    assert found.bits == N * found.samples


def test_a_bound_on_the_log_ratio():
    ratio = (special.log_softmax(OURS, 1) - special.log_softmax(THEIRS, 1)).max() / math.log(2)
    found = estimate(in_jax(OURS), in_jax(THEIRS), max_log_ratio=ratio)
    assert found.low <= exact_by_position(OURS, THEIRS).sum() <= found.high <= found.low + 0.1
    assert not found.asymptotic
    with pytest.raises(ValueError, match="does not hold: at position"):
        estimate(in_jax(OURS), in_jax(THEIRS), max_log_ratio=0.99 * ratio)


@pytest.mark.parametrize("model", [in_jax, in_python])
def test_an_infinite_kl_is_seen_though_its_token_is_never_drawn(model):
    ours = OURS.copy()
    ours[2, 1] = -300
    found = estimate(model(ours), model(without(THEIRS, 2, 1)))
    assert found.value == found.low == found.high == np.inf
    assert np.isinf(found.by_position).tolist() == [False] + [True] * (N - 1)


def test_a_prefix_too_rare_to_be_drawn_is_still_looked_at():
    ours = OURS.copy()
    ours[:, 2] = -40
    found = estimate(in_jax(ours), in_jax(without(ours, 2, 1)))
    assert found.value == found.low == found.high == np.inf
    with pytest.raises(ValueError, match="does not hold"):
        estimate(in_jax(ours), in_jax(without(ours, 2, 1)), max_log_ratio=1)
    never = without(OURS, slice(None), 2)
    assert estimate(in_jax(never), in_jax(without(never, 2, 1))).value == 0


def rare_branch(model, vocabulary, mask):
    """The last token is rare. After it, tau gives `mask` to the token 0, and else the two agree."""
    ours = np.zeros((vocabulary, vocabulary), np.float32)
    ours[:, -1] = -16
    theirs = ours.copy()
    theirs[-1, 0] = mask
    if model == "jax":
        return [ps.TokenModel(step, jnp.asarray(t), (), 2, vocabulary) for t in (ours, theirs)]
    return [
        PythonModel(lambda x, t=t: t[np.pad(x, ((0, 0), (1, 0)))[:, -1]], 2, vocabulary)
        for t in (ours, theirs)
    ]


@pytest.mark.parametrize(("model", "vocabulary"), [("python", 3), ("python", 1000), ("jax", 300)])
def test_a_mask_on_a_rare_branch(model, vocabulary):
    assert estimate(*rare_branch(model, vocabulary, -np.inf)).low == np.inf
    share = 1 / (vocabulary - 1)
    truth = math.exp(-16) * share * share * 1e12 / math.log(2)
    with pytest.warns(UserWarning, match="too rare to be drawn"):
        found = estimate(*rare_branch(model, vocabulary, -1e12))
    assert 0.99 * truth <= found.low <= truth < found.high == np.inf
    assert found.value == pytest.approx(truth, rel=0.01)
    assert found.by_position[1] == pytest.approx(truth, rel=0.01)
    assert "rare prefixes hold much" in repr(found)
    # A difference that is as rare, but small, takes no high end away.
    assert estimate(*rare_branch(model, vocabulary, -50)).high <= 0.05


def test_what_follows_an_impossible_token_is_not_judged():
    theirs = without(THEIRS, slice(None), 2)
    theirs[2] = np.nan
    assert estimate(in_jax(OURS), in_jax(theirs)).value == np.inf
    assert estimate(in_jax(OURS), in_python(theirs)).value == np.inf


def test_equal_models():
    found = estimate(in_jax(OURS), in_jax(OURS))
    assert found.value == found.low == 0 < found.high <= 0.05


def test_under_jit_and_vmap():
    @jax.jit
    @jax.vmap
    def against(table):
        return estimate(in_jax(OURS), in_jax(table), max_log_ratio=5)

    found = against(jnp.stack([THEIRS, 9 * THEIRS, np.nan * THEIRS]))
    assert (
        found.low[0] <= exact_by_position(OURS, THEIRS).sum() <= found.high[0] <= found.low[0] + 0.1
    )
    assert np.isnan([found.value[1:], found.low[1:], found.high[1:]]).all()


def test_limits_progress_and_a_failure():
    seen = []
    pair = in_python(OURS), in_python(THEIRS)
    found = estimate(*pair, max_samples=70, batch_size=30, progress=seen.append)
    assert [each.samples for each in seen] == [30, 60, 70]
    assert 0 < found.low < found.value < found.high == np.inf
    assert "does not mean that the KL is infinite: it takes 100 paths" in repr(found)
    assert found.scouts == 0

    tables = iter([THEIRS[0]] * N)
    tired = PythonModel(lambda x: np.tile(next(tables), (len(x), 1)), N, V)
    with pytest.raises(ps.PartialEstimateError, match="logits raised StopIteration") as failure:
        estimate(pair[0], tired, batch_size=30)
    assert failure.value.estimate.samples == 30


@pytest.mark.parametrize(
    ("tau", "error", "message"),
    [
        (lambda: in_jax(np.nan * THEIRS), ValueError, "invalid"),
        (lambda: in_jax(1e9 * THEIRS), ValueError, "raise eps, or set max_samples"),
        (lambda: ps.BinomialOracle(in_jax(THEIRS)), TypeError, "every next token's chance"),
        (lambda: PythonModel(np.zeros, N, V + 1), ValueError, "vocabular"),
        (lambda: PythonModel(np.zeros, N + 1, V), ValueError, "n = 7"),
    ],
)
def test_bad_input(tau, error, message):
    with pytest.raises(error, match=message):
        estimate(in_jax(OURS), tau())


def test_the_sites_that_differ_are_named():
    def model(p, names):
        for name in names:
            numpyro.sample(name, dist.Bernoulli(p if name == "b" else 0.3).expand([2]))

    found = estimate(ps.from_numpyro(model, 0.5, "abc"), ps.from_numpyro(model, 0.25, "cba"))
    assert found.by_site == pytest.approx({"a": 0, "b": math.log2(4 / 3), "c": 0}, abs=1e-5)


def test_the_finite_sample_ends_hold_on_a_heavy_tail():
    """Each end may miss in a tenth of the runs. Right code fails with probability below 1e-6."""
    rng, runs, misses = np.random.default_rng(0), 150, np.zeros(2)
    estimator = ChainRule(1, StoppingRule(0.5), 0.2, 100.0, 400, 100)
    for _ in range(runs):
        state = estimator.init()
        for _ in range(4):
            steps = Steps(100.0 * (rng.random((1, 100)) < 0.005), np.zeros(1), None, None)
            with np.errstate(all="ignore"):
                state = estimator.update(state, (steps, np.ones(100, bool)))
        _, low, high = estimator.interval(state)
        misses += low > 0.5, high < 0.5
    assert misses.max() <= stats.binom.isf(5e-7, runs, 0.1)
