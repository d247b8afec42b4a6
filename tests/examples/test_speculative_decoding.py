import numpy as np
import pytest


@pytest.mark.slow
def test_only_the_stale_decoder_is_caught(example):
    """Each interval misses with probability at most 1e-6."""
    script = example("speculative_decoding")
    target, draft = script.TARGET, script.DRAFT
    accepted, rest = script.PROPOSAL * np.minimum(target / draft, 1), np.maximum(target - draft, 0)
    stale = accepted + (1 - accepted.sum(1, keepdims=True)) * rest / rest.sum(1, keepdims=True)
    exact = np.abs(stale[0, :, None] * stale - target[0, :, None] * target).sum() / 2

    correct, faulty = (script.distance(name, 2, 0.07, 1e-6) for name in script.DECODERS)
    assert correct.low == 0 < faulty.low <= exact <= faulty.high
    assert correct.high < exact
