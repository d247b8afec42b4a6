"""`with_sampling`, against its definition on lists of chances, and against transformers."""

import itertools
from importlib import import_module

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from scipy import special

import prefixsim_jax as ps

N, V = 3, 6
STRINGS = np.array(list(itertools.product(range(V), repeat=N)))
TABLE = 1.5 * np.random.default_rng(0).normal(size=(V, V))
TABLE[1, 3:] = TABLE[4, 0] = -np.inf
ALL = {"temperature": 1.6, "top_k": 5, "top_p": 0.9, "min_p": 0.2, "repetition": 1.4}
SETTINGS = [
    {},
    {"temperature": 0},
    {"top_k": V + 1},
    *({name: value} for name, value in ALL.items()),
    ALL,
    ALL | {"temperature_last": True},
]


def law(logits, seen, temperature=1, top_k=V, top_p=1, min_p=0, repetition=1, **order):
    z = [
        (z / repetition if z > 0 else z * repetition) if token in seen else z
        for token, z in enumerate(logits)
    ]
    if temperature == 0:
        return np.eye(len(z))[np.argmax(z)]
    first, last = (1, temperature) if order else (temperature, 1)
    p = special.softmax(np.array(z) / first)
    p = np.array([chance * ((p > chance).sum() < top_k) for chance in p])
    p = np.array([chance * (p[p > chance].sum() <= top_p * p.sum()) for chance in p])
    p = np.where(p >= min_p * p.max(), p, 0) ** (1 / last)
    return p / p.sum()


def exact(settings, prompt=(), end=None):
    masses = np.ones(len(STRINGS))
    for (i, row), depth in itertools.product(enumerate(STRINGS.tolist()), range(N)):
        chances = law(TABLE[[0, *row][depth]], {*prompt, *row[:depth]}, **settings)
        masses[i] *= row[depth] == end if end in row[:depth] else chances[row[depth]]
    return masses


def step(table, state, token, position):
    return state, table[token]


def in_jax(table=TABLE, end=None, n=N):
    return ps.TokenModel(step, jnp.asarray(table), (), n, table.shape[1], end)


def in_python(table=TABLE, end=None, n=N):
    def logits(x):
        return table[np.pad(x, ((0, 0), (1, 0)))[:, -1]]

    return ps.PythonModel(logits, n, table.shape[1], end)


KINDS = [in_python, pytest.param(in_jax, marks=pytest.mark.slow)]


@pytest.mark.parametrize("settings", SETTINGS, ids=lambda settings: ",".join(settings))
@pytest.mark.parametrize("make", KINDS)
def test_the_masses_are_those_of_the_definition(make, settings):
    found = ps.with_sampling(make(end=2), **settings).log_prob(STRINGS)
    np.testing.assert_allclose(np.exp(found), exact(settings, end=2), rtol=1e-4)


@pytest.mark.parametrize("make", KINDS)
def test_draws_follow_them(make, key, fits):
    x, _ = ps.with_sampling(make(), **ALL).sample_and_log_prob(key, 20_000)
    assert fits(np.bincount(x @ np.array([36, 6, 1]), minlength=216), exact(ALL))


def test_the_penalty_counts_the_prompt_also_when_teacher_forced():
    model = in_python()
    model.prompt = (2, 5)
    sampled, masses = ps.with_sampling(model, **ALL), exact(ALL, (2, 5))
    np.testing.assert_allclose(np.exp(sampled.log_prob(STRINGS)), masses)
    laws = special.softmax(list(sampled.teacher_forced(STRINGS, np.full(216, N))), 2)
    np.testing.assert_allclose(
        np.take_along_axis(laws, STRINGS.T[..., None], 2).prod(0).T[0], masses
    )


@pytest.mark.parametrize("make", KINDS)
@pytest.mark.parametrize(
    ("settings", "kept"),
    [
        ({"top_k": 1}, [0, 1, 1, 0]),
        ({"top_p": 0.1}, [0, 1, 1, 0]),
        ({"min_p": 1}, [0, 1, 1, 0]),
        ({"temperature": 0}, [0, 1, 0, 0]),
    ],
)
def test_ties(make, settings, kept):
    model = ps.with_sampling(make(np.array([[0.0, 1, 1, -2]]), n=1), **settings)
    found = np.exp(model.log_prob(np.arange(4)[:, None]))
    np.testing.assert_allclose(found, np.divide(kept, sum(kept)), rtol=1e-6)


@pytest.mark.slow
@pytest.mark.needs("torch", "transformers")
@pytest.mark.parametrize("make", [in_python, in_jax])
@pytest.mark.parametrize("names", [*([name] for name in ALL), list(ALL)], ids=",".join)
def test_the_logits_processors_of_transformers_agree(make, names):
    torch, transformers = import_module("torch"), import_module("transformers")
    processors = {
        "repetition": (transformers.RepetitionPenaltyLogitsProcessor, 1.3),
        "temperature": (transformers.TemperatureLogitsWarper, 1.2),
        "top_k": (transformers.TopKLogitsWarper, 40),
        "top_p": (transformers.TopPLogitsWarper, 0.9),
        "min_p": (transformers.MinPLogitsWarper, 0.05),
    }
    chosen = {name: pair for name, pair in processors.items() if name in names}
    chain = transformers.LogitsProcessorList(kind(value) for kind, value in chosen.values())
    table = 2 * np.random.default_rng(1).normal(size=(100, 100))
    first = chain(torch.zeros((1, 0), dtype=int), torch.tensor(table[:1])).softmax(1)
    second = chain(torch.arange(100)[:, None], torch.tensor(table)).softmax(1)
    model = ps.with_sampling(make(table, n=2), **{name: v for name, (_, v) in chosen.items()})
    found = model.log_prob(np.indices((100, 100)).transpose(1, 2, 0))
    np.testing.assert_allclose(np.exp(found), (first.T * second).numpy(), rtol=1e-4)


@pytest.mark.slow
def test_bits(key):
    ones = np.array([0.2, 0.55, 1.0])
    cooled = ones**2 / (ones**2 + (1 - ones) ** 2)
    sampled, same = ps.with_sampling(ps.Product(ones), 0.5), ps.Product(cooled)
    assert ps.tv(sampled, same) < 1e-6
    assert ps.tv(ps.with_sampling(ps.Product(ones), top_p=0.7), ps.Product([0, 0.55, 1])) < 1e-6
    # The expected KL is at most 1e-4 bits, and a distance of 0.05 is ten standard deviations.
    assert ps.tv(ps.learn(key, sampled, delta=1e-4), same) < 0.05


@pytest.mark.slow
def test_under_jit_it_is_an_argument_and_sees_new_weights():
    score = jax.jit(lambda model: model.log_prob(STRINGS))
    found = score(ps.with_sampling(in_jax(TABLE), **ALL))
    np.testing.assert_allclose(np.exp(found), exact(ALL), rtol=1e-4)
    found = jax.jit(lambda t: ps.with_sampling(in_jax(t), 2).log_prob(STRINGS))(2 * TABLE)
    np.testing.assert_allclose(np.exp(found), exact({}), rtol=1e-4)
    with pytest.raises(TypeError, match="temperature must be a number, and not traced"):
        jax.jit(lambda temperature: ps.with_sampling(in_jax(), temperature))(0.5)


@pytest.mark.slow
@pytest.mark.parametrize("settings", [{"temperature": 0}, {"top_k": 1}, ALL], ids=",".join)
@pytest.mark.parametrize("bad", [[0, np.nan, 1], [0, np.inf, 1], [-np.inf] * 3])
def test_no_cut_hides_invalid_logits(settings, bad):
    table, x = np.array([bad]), np.array([[2]])
    with pytest.raises(ps.SamplerError, match="logits hold NaN"):
        ps.with_sampling(in_python(table, n=1), **settings).log_prob(x)
    model = ps.with_sampling(in_jax(table, n=1), **settings)
    with pytest.raises(ValueError, match="invalid edge"):
        model.log_prob(x)
    assert np.isnan(jax.jit(lambda model: model.log_prob(x))(model)).all()


@pytest.mark.slow
def test_sites_in_another_order_are_not_mixed_up():
    def model(names):
        for name in names:
            numpyro.sample(name, dist.Bernoulli({"a": 0.1, "b": 0.8}[name]))

    ab, ba = (ps.from_numpyro(lambda names=names: model(names)) for names in ("ab", "ba"))
    assert ps.tv(ps.with_sampling(ab), ba) < 1e-6
    with pytest.raises(ValueError, match="another range or place"):
        ps.tv(ps.with_sampling(ab), ps.with_sampling(ba))


@pytest.mark.parametrize(
    ("settings", "error"),
    [
        ({"temperature": -1}, ValueError),
        ({"temperature": np.nan}, ValueError),
        ({"top_k": 2.5}, TypeError),
        ({"top_k": -1}, ValueError),
        ({"top_p": 0}, ValueError),
        ({"min_p": 1.5}, ValueError),
        ({"repetition": "1.1"}, TypeError),
    ],
)
def test_a_bad_setting_is_named(settings, error):
    with pytest.raises(error, match=next(iter(settings))):
        ps.with_sampling(in_python(), **settings)


def test_masses_of_whole_strings_are_refused():
    with pytest.raises(TypeError, match="needs next-token laws"):
        ps.with_sampling(ps.Masses(np.zeros_like, 3))
