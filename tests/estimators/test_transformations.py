"""Each interval is at alpha = 1e-7, which is then its false-failure rate."""

import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import export, lax

import prefixsim_jax as ps

KEY = jax.random.key(0)
SURE = 1e-7
HALF = [0.5, 0, 1, 0.5]
X = np.array([1, 0, 1, 1])


def product(last):
    """At distance |last − 1/2| from HALF."""
    return ps.Product(jnp.array([*HALF[:-1], last]))


def hidden(last):
    return ps.BinomialOracle(product(last))


ESTIMATORS = {
    "multilevel": lambda key, p: ps.estimate_tv(key, hidden(p), ps.Product(HALF), 0.15, SURE),
    "two sides": lambda key, p: ps.estimate_tv(key, hidden(p), hidden(0.5), budget=10**6),
    "single": lambda key, p: ps.estimate_tv(key, hidden(p), hidden(0.5), method="single"),
    "masses": lambda key, p: ps.estimate_tv(key, product(p), ps.Product(HALF), 0.15, SURE),
    "corollary": lambda key, p: ps.estimate_tv(
        key, hidden(p), hidden(0.5), 0.15, SURE, method="corollary"
    ),
    "log mass": lambda key, p: ps.estimate_log_mass(key, hidden(p), X, 0.1, SURE),
}


@pytest.mark.parametrize(
    ("name", "x64"),
    [
        pytest.param("multilevel", True, marks=pytest.mark.slow),
        pytest.param("corollary", False, marks=pytest.mark.slow),
        ("log mass", True),
    ],
)
def test_under_jit_scan_and_vmap_with_legacy_keys(name, x64):
    """A bad marginal gives NaN in its own lane only."""
    chances = np.array([[0.5, 0.9, 1.5], [0.1, 1.0, np.nan]])
    with jax.enable_x64(x64):
        keys = jax.random.split(jax.random.PRNGKey(0), (2, 3))
        step = jax.vmap(ESTIMATORS[name])
        found = jax.jit(lambda *xs: lax.scan(lambda _, x: (None, step(*x)), None, xs)[1])(
            keys, chances
        )
    value, low, high = (np.array(a) for a in (found.value, found.low, found.high))
    truth = np.log(chances[:, :2] / 2) if name == "log mass" else np.abs(chances[:, :2] - 0.5)
    assert ((low[:, :2] <= truth) & (truth <= high[:, :2])).all()
    assert (high - low)[:, :2].max() <= 0.3 + 1e-6
    assert np.isnan([value[:, 2], low[:, 2], high[:, 2]]).all()
    assert value.dtype == (np.float64 if x64 else np.float32)
    assert found.samples.shape == (2, 3)
    assert (found.samples[:, :2] > 0).all()


@pytest.mark.parametrize("name", ESTIMATORS)
def test_lowers_for_accelerators_with_no_callback(name):
    def estimate(key, p):
        found = ESTIMATORS[name](key, p)
        return found.value, found.low, found.high, found.samples

    with jax.numpy_rank_promotion("raise"):
        compiled = jax.jit(estimate)
        lowered = export.export(compiled, platforms=["cuda", "tpu"])(KEY, 0.9)
        assert "callback" not in str(compiled.trace(KEY, 0.9).jaxpr)
    assert lowered.platforms == ("cuda", "tpu")


class Metered(ps.Oracle):
    """Fair bits, as if from whole strings. It reports each request to `log`."""

    static = ("n", "log")

    def __init__(self, log):
        self.n, self.log = 4, log

    def start(self):
        return ()

    def advance(self, state, depth, bit):
        return state

    def count(self, key, state, depth, m):
        jax.debug.callback(self.log, depth, m)
        return (jax.random.bernoulli(key, shape=(256,)) & (jnp.arange(256) < m)).sum()

    def bits_per_sample(self, depth):
        return 4 - depth


@pytest.mark.slow
def test_a_jax_oracle_is_charged_for_exactly_its_requests():
    requests = []
    mu = Metered(lambda depth, m: requests.append((int(depth), int(m))))
    found = ps.estimate_tv(KEY, mu, ps.Product(HALF), 0.3, max_samples=1000)
    jax.effects_barrier()
    assert found.samples == sum(m for _, m in requests) > 0
    assert found.bits == sum((4 - depth) * m for depth, m in requests)


def chain(first):
    return ps.MarkovChain(first, [0.5, 0.1], n=2)


@pytest.mark.parametrize("derivative", [jax.jacfwd, jax.grad])
@pytest.mark.parametrize(
    "estimate",
    [
        lambda a: ps.estimate_kl(KEY, chain(a), chain(0.3), 0.01).by_position.sum(),
        lambda a: ps.estimate_tv(KEY, chain(0.3), chain(a)).value,
        lambda a: ps.estimate_log_mass(KEY, chain(a), [0, 1]).high,
    ],
    ids=["kl", "tv", "log mass"],
)
def test_a_derivative_is_refused(derivative, estimate):
    with pytest.raises(TypeError, match=r"no derivative.*exact ps\.kl"):
        jax.jit(derivative(estimate)).lower(0.5)


def test_an_estimate_can_be_logged_from_a_differentiated_function():
    def loss(logits):
        tau = ps.TokenModel(lambda _, state, *__: (state, logits), (), (), n=2, vocabulary=2)
        return (logits**2).sum(), ps.estimate_tv(KEY, chain(0.5), tau, 0.1, SURE)

    gradient, found = jax.grad(loss, has_aux=True)(jnp.ones(2))
    assert gradient.tolist() == [2, 2]
    assert found.low <= 0.2 <= found.high
    with pytest.raises(TypeError, match="no derivative"):
        jax.eval_shape(jax.grad(lambda logits: loss(logits)[1].value), jnp.ones(2))


def test_traced_eps_is_refused():
    with pytest.raises(TypeError, match="eps sets the sample sizes"):
        jax.jit(lambda eps: ps.estimate_tv(KEY, hidden(0.5), hidden(0.5), eps))(0.1)


def test_a_traced_decision_is_the_eager_one():
    """Rounding may change a batch's size, which has chance about 1e-3 a run."""

    def decide(key, p):
        return ps.decide_tv(key, product(p), ps.Product(HALF), 0.05, 0.3, SURE)

    keys, chances = jax.random.split(KEY, 2), np.array([0.5, 1.0])
    found = jax.vmap(decide)(keys, chances)
    assert found.decision.tolist() == ["close", "far"]
    assert found.samples.tolist() == [
        decide(*each).samples for each in zip(keys, chances, strict=True)
    ]


@pytest.mark.slow
def test_inputs_and_keys_sharded_along_explicit_axes():
    script = Path(__file__).with_name("on_two_devices.py")
    done = subprocess.run([sys.executable, script], capture_output=True, text=True)
    assert done.stdout.strip() == "ok", done.stderr


@pytest.mark.parametrize("name", ["multilevel", "masses", "corollary"])
def test_a_traced_key_inside_ensure_compile_time_eval(name):
    def estimate(key):
        with jax.ensure_compile_time_eval():
            return ESTIMATORS[name](key, 0.9).value

    assert jax.eval_shape(estimate, KEY).shape == ()


@pytest.mark.parametrize("method", ["auto", "corollary"])
def test_only_the_known_side_closes_over_a_tracer(method):
    """The first batch's samples are then concrete, and the rest are not."""

    def estimate(logits):
        with jax.ensure_compile_time_eval():
            tau = ps.TokenModel(lambda _, state, *__: (state, logits), (), (), n=4, vocabulary=2)
            return ps.estimate_tv(KEY, hidden(0.5), tau, 0.3, method=method).value

    assert jax.eval_shape(estimate, jnp.zeros(2)).shape == ()
