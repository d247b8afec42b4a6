"""The model made of listed log-probabilities, against the whole laws that they were cut from."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import log_softmax, softmax

from prefixsim_jax.distributions.sampling import Sampling
from verify.cli.audit.listed import ListedModel
from verify.cli.audit.transcripts import Logprobs, Transcript

LISTED = 20
SETTINGS = [
    Sampling(),
    Sampling(top_p=0.8),
    Sampling(0.6, top_p=0.9),
    Sampling(0.9, top_k=30, top_p=0.7),
    Sampling(1.5, top_k=20, top_p=0.9),
    Sampling(1.3, top_p=0.9, min_p=0.1),
    Sampling(0.7, top_k=40, top_p=0.95, min_p=0.05),
]


@pytest.mark.parametrize("last", [False, True])
@pytest.mark.parametrize("asked", SETTINGS)
def test_every_step_that_is_used_has_the_true_law(asked, last):
    asked, rng = replace(asked, temperature_last=last), np.random.default_rng(0)
    # From a head that holds nearly all to a long flat tail that holds most.
    logits = rng.normal(0, 1, (100, 4000)) * rng.uniform(0.1, 5, (100, 1))
    logits[:, :5] += rng.uniform(0, 12, (100, 5))
    logs = -np.sort(-log_softmax(logits, 1))
    ids = np.tile(np.arange(LISTED), (100, 1))
    row = Transcript("", [1], [0] * 100, logprobs=Logprobs(logs[:, 0], ids, logs[:, :LISTED]))
    model = ListedModel(row, asked, 100)
    tokens, prompt = model.add(row)
    assert len(tokens) > 25
    made = np.concatenate(list(model.teacher_forced(tokens[None], [len(tokens)], [prompt])))
    made, true = (softmax(asked.apply(each, None), 1) for each in (made, logs[model.steps[0]]))
    np.testing.assert_allclose(made[:, :LISTED], true[:, :LISTED], atol=2e-5)


def test_a_step_whose_cut_falls_in_a_tie_at_the_end_of_the_list_is_left_out():
    """The tie may go on past the list, and a sampler that keeps ties may then draw any of it."""
    logs = np.log([[0.4, 0.1, 0.1, 0.1], [0.4, 0.2, 0.1, 0.05]])
    listed = Logprobs(ids=np.tile(np.arange(4), (2, 1)), logs=logs, drawn=logs[:, 0])
    row = Transcript("line 1", [0], [0, 0], False, logprobs=listed)
    model = ListedModel(row, Sampling(top_p=0.65), 2)
    model.add(row)
    assert model.steps[0].tolist() == [1]
