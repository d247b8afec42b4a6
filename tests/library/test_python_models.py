import itertools

import jax
import numpy as np
import pytest
from scipy import special

import prefixsim_jax as ps
from prefixsim_jax.distributions.python import PythonModel

TABLE = np.array([[0.0, 1.0, -1.0], [-np.inf, 2.0, 1.5], [np.nan] * 3])
STRINGS = np.array(list(itertools.product(range(3), repeat=3)))


def chain(table=TABLE, end=2):
    return PythonModel(lambda x: table[x[:, -1]] if x.size else table[:1], 3, 3, end=end)


def exact(table=TABLE):
    p = np.vstack([special.softmax(table[:2], 1), [0, 0, 1]])
    return np.array([p[0, a] * p[a, b] * p[b, c] for a, b, c in STRINGS])


def test_a_model_scores_and_samples_and_stops_at_its_end(key, fits):
    np.testing.assert_allclose(np.exp(chain().log_prob(STRINGS)), exact())
    x, logs = chain().sample_and_log_prob(key, (20_000,))
    np.testing.assert_allclose(np.exp(logs), exact()[x @ [9, 3, 1]])
    assert fits(np.bincount(x @ [9, 3, 1], minlength=27), exact())


def test_python_on_both_sides(key):
    def sample(rng, count):
        return STRINGS[rng.choice(27, count, p=exact())]

    distance = np.abs(exact() - exact(2 * TABLE)).sum() / 2
    scored = ps.Masses(chain(2 * TABLE).log_prob, 3, vocabulary=3)
    drawn = ps.Masses(chain().log_prob, 3, vocabulary=3, sample=sample)
    for pair in (scored, drawn), (chain(), chain(2 * TABLE)):
        found = ps.estimate_tv(key, *pair, eps=0.03, alpha=1e-6)
        assert found.low <= distance <= found.high <= found.low + 0.06


def drawing(sample):
    return ps.Masses(chain().log_prob, 3, 3, lambda rng, count: sample(count))


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (chain(end=None), r"NaN .* after the prefix \[2\]"),
        (PythonModel(lambda x: np.zeros(3), 3, 3), r"returned shape \(3,\), not \(1, 3\)"),
        (drawing(lambda count: np.full((count, 3), 3)), "token ids from 0 to 2"),
        (drawing(lambda count: np.tile([2, 0, 0], (count, 1))), "whose log_prob is -inf"),
        (
            drawing(lambda count: STRINGS[np.random.default_rng(0).choice(27, count, p=exact())]),
            "repeats its batches",
        ),
    ],
)
def test_faults_are_named(model, message):
    with pytest.raises(ps.SamplerError, match=message):
        [model.sample_and_log_prob(jax.random.key(seed), 200) for seed in range(2)]
