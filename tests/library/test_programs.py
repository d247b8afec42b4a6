"""A user's function is read as it stands at each call. Expected masses are worked out in NumPy."""

import warnings
from types import ModuleType

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from scipy import special

import prefixsim_jax as ps
from prefixsim_jax import programs
from prefixsim_jax.programs.reading import flow

KEY = jax.random.key(0)
ONE = np.array([1])


def tokens(logits):
    """One token, with the logits that `logits(zero)` gives."""
    return ps.TokenModel(lambda _, state, token, __: (state, logits(0.0 * token)), (), (), 1, 3)


def chance(mu):
    return float(jnp.exp(mu.log_prob(ONE)))


def plainly(f):
    return f


def inlined(f):
    return jax.jit(f, inline=True)


def scanned(f):
    def body(zero, _):
        return zero, f(zero)

    return lambda zero: lax.scan(body, zero, length=1)[1][0]


def jitted_in_a_branch(f):
    f = jax.jit(f)
    return lambda zero: lax.cond(zero < 1, f, f, zero)


@pytest.mark.parametrize("wrap", [plainly, jax.jit, inlined, scanned, jitted_in_a_branch])
def test_the_same_model_follows_what_it_closes_over(wrap):
    box = {"scale": 1.0, "shift": jnp.zeros(3)}
    wide, narrow = np.array([0.0, 1, 2]), np.zeros(3, np.float32)
    mu = tokens(wrap(lambda zero: (zero + wide + narrow + box["shift"]) * box["scale"]))
    changes = [
        lambda: None,
        lambda: box.update(scale=2.0),
        lambda: box.update(shift=jnp.array([1.0, 0, 0])),
        lambda: wide.fill(0),
        lambda: narrow.put(1, 3),
    ]
    for change in changes:
        change()
        logits = (wide + narrow + np.asarray(box["shift"])) * box["scale"]
        assert chance(mu) == pytest.approx(special.softmax(logits)[1], rel=1e-5)


@pytest.mark.parametrize("place", ["in a large table", "behind a library's function"])
def test_an_estimate_follows_an_array_that_is_hard_to_find(place):
    """The intervals miss with chance 1e-6 each."""
    table = {i: np.zeros(3) for i in range(2000)}
    row = table[7]

    def logits(zero):
        if place == "in a large table":
            return zero + table[7]
        pick = [lambda i: (i * 0 + row)[i.astype(int)]]
        return jnp.piecewise(zero + jnp.arange(3.0), [jnp.ones(3, bool)], pick)

    mu, fixed = tokens(logits), tokens(lambda zero: zero + jnp.zeros(3))
    assert ps.estimate_tv(KEY, mu, fixed, 0.1, 1e-6).low == 0
    row[0] = 20
    assert ps.estimate_tv(KEY, mu, fixed, 0.1, 1e-6).value == pytest.approx(2 / 3, abs=0.1)


def holders(x):
    """Functions that reach `x`, each by another route."""

    class Base:
        __slots__ = ("slot",)

    class Holder(Base):
        __slots__ = ()
        computed = property(lambda _: x)

    class Tables:
        static = staticmethod(lambda: x)

    class Slots(Base):
        __slots__ = ()

    holder, slots, module = Holder(), Slots(), ModuleType("settings")
    slots.slot = module.table = x
    return {
        "property": lambda: holder.computed,
        "static method": lambda: Tables.static(),
        "inherited slot": lambda: slots.slot,
        "module in a closure": lambda: module.table,
    }


@pytest.mark.parametrize("route", holders(None))
def test_an_array_changed_in_place_is_found_by_each_route(route):
    read = holders(x := np.zeros(()))[route]
    mu = tokens(jax.jit(lambda zero: zero + read() * jnp.arange(3)))
    assert chance(mu) == pytest.approx(1 / 3)
    x.fill(2)
    assert chance(mu) == pytest.approx(special.softmax([0, 2, 4])[1], rel=1e-5)


def test_parameters_that_a_jit_has_read_are_not_stale():
    logits = np.zeros(3)
    (other := jax.jit(lambda zero: zero + logits))(0.0)
    logits[1] = 2
    mu = ps.TokenModel(lambda logits, state, *_: (state, logits), logits, (), 1, 3)
    assert chance(mu) == pytest.approx(special.softmax(logits)[1], rel=1e-5)
    assert other(0.0)[1] == 2


def test_an_array_is_read_at_each_precision():
    logits = np.array([0, 0.1, 0])
    mu = tokens(jax.jit(lambda zero: zero + logits))
    chance(mu)
    with jax.enable_x64():
        assert chance(mu) == pytest.approx(special.softmax(logits)[1], rel=1e-12)


@pytest.mark.slow
def test_a_module_changed_in_place_is_estimated_anew():
    nnx = pytest.importorskip("flax.nnx")
    embed = nnx.Embed(3, 3, rngs=nnx.Rngs(0))
    table = np.asarray(embed.embedding[...])
    mu, fixed = tokens(lambda zero: embed(zero.astype(int))), tokens(lambda zero: zero + table[0])
    assert ps.estimate_tv(KEY, mu, fixed, eps=0.05).low == 0
    embed.embedding[...] *= 5
    truth = np.abs(special.softmax(5 * table[0]) - special.softmax(table[0])).sum() / 2
    assert ps.tv(mu, fixed) == pytest.approx(truth, rel=1e-4)
    assert ps.estimate_tv(KEY, mu, fixed, eps=0.05).value == pytest.approx(truth, abs=0.1)
    assert truth > 0.2


@pytest.mark.parametrize("wrap", [plainly, jax.jit])
def test_new_arrays_in_a_new_function_do_not_recompile(wrap, compilations):
    def found(logits):
        return chance(tokens(wrap(lambda zero: jax.nn.relu(zero + logits))))

    found(jnp.zeros(3))
    before = compilations()
    for logits in (jnp.array([0.0, 1, 2]), jnp.array([2.0, 1, 2])):
        assert found(logits) == pytest.approx(special.softmax(logits)[1], rel=1e-5)
    assert compilations() == before
    chance(tokens(wrap(lambda zero: zero + jnp.arange(3.0) * (3 + (wrap is plainly)))))
    assert compilations() == before + 1


def test_a_closed_over_tracer_is_data():
    def log_prob(logits):
        return tokens(lambda zero: zero + logits).log_prob(ONE)

    logits = jnp.array([[0.0, 1, 2], [3, 1, 0]])
    expected = special.softmax(logits, axis=1)
    np.testing.assert_allclose(jnp.exp(jax.vmap(log_prob)(logits)), expected[:, 1], rtol=1e-5)
    for row, chances in zip(logits, expected, strict=True):
        np.testing.assert_allclose(jax.grad(log_prob)(row), [0, 1, 0] - chances, rtol=1e-5)


def test_a_rule_for_the_derivative_is_never_stale():
    def slope(scale):
        scaled = jax.custom_jvp(lambda x: x)
        scaled.defjvp(lambda x, dx: (x[0], scale * dx[0]))
        return jax.grad(lambda z: tokens(lambda zero: scaled(zero + z)).log_prob(ONE))(jnp.zeros(3))

    assert [slope(1.0)[1], slope(3.0)[1]] == pytest.approx([2 / 3, 2])


def test_a_state_may_begin_as_none():
    table = jnp.array([0.25, 0.5])

    def step(_, state, bit, depth):
        return (bit, 0.5) if state is None else (bit, table[bit])

    assert ps.Autoregressive(step, (), None, 2).log_prob([0, 1]) == pytest.approx(np.log(1 / 8))


def sources(p):
    """A way to make one bit with the chance `p()`, for each place that takes a user's code."""

    def draw(key, *_):
        return jax.random.bernoulli(key, p()).astype(int)

    class Marginal(ps.Distribution):
        n = 1

        def marginal(self, state, depth):
            return p()

    class Nodes(ps.Distribution):
        n = 1

        def node(self, state, depth, reached=True):
            return ps.Product(p()[None]).node((), depth, reached)

    class Counts(ps.Oracle):
        n = 1

        def start(self):
            return ()

        def advance(self, state, depth, bit):
            return state

        def count(self, key, state, depth, m):
            return (m * jax.random.bernoulli(key, p())).astype(int)

    return {
        "step": ps.Autoregressive(lambda _, state, *__: (state, p()), (), (), 1),
        "marginal": Marginal(),
        "node": Nodes(),
        "count": Counts(),
        "sampler": ps.MarginalOracle(draw, 1),
        "whole samples": ps.PrefixOracle(jax.jit(Marginal().sample_under), 1),
        "interval": ps.IntervalTree(2).oracle(lambda *args: 1 + draw(*args)),
        "noisy": ps.NoisyOracle(lambda *_: jnp.stack([1 - p(), p()]), 1),
    }


@pytest.mark.parametrize("name", sources(None))
@pytest.mark.slow
def test_every_source_is_read_anew(name, compilations):
    box = [jnp.float32(0)]
    source = sources(lambda: box[0])[name]
    mu = source if isinstance(source, ps.Distribution) else ps.simulate(KEY, source, m=8)
    assert chance(mu) == 0
    box[0], before = jnp.float32(1), compilations()
    assert chance(mu) == 1
    assert compilations() == before + (name == "node")
    now = programs.current(source)
    assert (type(now), now.n) == (type(source), 1)
    assert programs.current(now) is now


def test_a_sampler_that_ignores_its_key():
    def use(sample):
        return programs.current(ps.MarginalOracle(sample, 1))

    with pytest.warns(UserWarning, match="does not depend on the key"):
        use(lambda key, *_: jax.random.bernoulli(KEY))
    with pytest.warns(UserWarning, match="does not depend on the key"):
        use(lambda key, *node: ps.Product([0.5]).sample_under(KEY, *node)[0])
    rng = np.random.default_rng(0)  # 65 tosses agree with chance 2**-64.
    with pytest.raises(ValueError, match="not a function of its key"):
        use(lambda *_: rng.random() < 0.5)
    with warnings.catch_warnings(action="error"):
        use(lambda key, prefix, length: (jax.random.split(key), length % 2)[1])


def test_dependence_is_followed_for_each_output():
    def f(x, y):
        swapped = lax.scan(lambda c, z: ((c[1], c[0], c[2]), z), (x, 0.0, y), jnp.ones(3) * y)
        branch = lax.cond(y > 0, lambda: (x, 1.0), lambda: (0.0, 1.0))
        loop = lax.while_loop(lambda c: c[0] < y, lambda c: (c[0] + 1, c[1] * x), (0.0, 1.0))
        return jax.jit(lambda a, b: (a, b))(x, y), swapped, branch, loop

    found = flow(jax.make_jaxpr(f)(1.0, 1.0), [frozenset("x"), frozenset("y")])
    assert " ".join("".join(sorted(labels)) for labels in found) == "x y x x y y xy y y xy"


NARROW = [jnp.bfloat16, jnp.float16, jnp.float8_e4m3fn]


def narrow_models(z):
    """Each has one narrow division, and is paired with its masses for the quotient q."""

    def quotient(z):
        return z / z.dtype.type(0.7)

    class Own(ps.Distribution):
        n = 1

        def __init__(self, z):
            self.z = z

        def marginal(self, state, depth):
            return quotient(self.z[0])

    class Edges(Own):
        def edges(self, state, depth, reached=True):
            return quotient(self.z[1]), quotient(self.z[0])

    def step(z, state, *_):
        return state, quotient(z[0])

    def carried(_, state, *__):
        return quotient(state), state[0].astype(float)

    def coin(p):
        return np.array([1 - p, p])

    return [
        (ps.TokenModel(lambda z, s, *_: (s, quotient(z)), z, (), 1, 3), special.softmax),
        (ps.Autoregressive(step, z, (), 1), lambda q: coin(q[0])),
        (ps.Autoregressive(step, z, (), 1, logits=True), lambda q: coin(special.expit(q[0]))),
        (ps.Autoregressive(carried, (), z, 2), lambda q: np.kron(coin(z[0].item()), coin(q[0]))),
        (Own(z), lambda q: coin(q[0])),
        (Edges(z), lambda q: q[1::-1] / q[:2].sum()),
    ]


@pytest.mark.parametrize("dtype", NARROW)
def test_narrow_floats_are_read_as_they_are_returned(dtype):
    z = jnp.array([0.3, 0.4, 0.11], dtype)
    q = np.asarray(jax.jit(lambda z: z / dtype(0.7))(z), float)
    models, laws = zip(*narrow_models(z), strict=True)

    @jax.jit
    def masses(models, z):
        return [ps.masses(mu) for mu in models], ps.Product(z / dtype(0.7)).probs

    found, probs = masses(models, z)
    for each, law in zip(found, laws, strict=True):
        np.testing.assert_allclose(each, law(q), rtol=2e-6)
    np.testing.assert_array_equal(probs, q)
    np.testing.assert_array_equal(ps.Product(z).probs, np.asarray(z, float))


def test_a_bfloat16_model_is_not_its_float32_original():
    z = jnp.array([20.125, 20.25, 19.625], jnp.bfloat16)

    def model(dtype):
        divisor = jnp.bfloat16(0.7).astype(dtype)
        return ps.TokenModel(lambda z, s, *_: (s, z.astype(dtype) / divisor), z, (), 1, 3)

    assert ps.tv(model(jnp.bfloat16), model(jnp.float32)) == pytest.approx(0.01775, abs=1e-5)


def test_narrow_log_chances_need_only_sum_to_1_within_their_rounding():
    logs = jnp.log(jnp.array([0.05, 0.15, 0.8])).astype(jnp.float8_e4m3fn)

    class Own(ps.Distribution):
        n, vocabulary = 1, 3

        def log_chances(self, state, depth, reached=True):
            return logs

    assert chance(Own()) == pytest.approx(special.softmax(np.asarray(logs, float))[1], rel=1e-5)
