"""Logits in a narrow float type, whose last rounding XLA would like to skip."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import special

import prefixsim_jax as ps
from verify.checking.claim import claim
from verify.checking.runner import Context
from verify.claims.library.comparisons import same_values
from verify.evidence.record import Evidence

LOGITS, TEMPERATURE = (20.125, 20.25, 19.625), 0.7


def _cooled(logits: Array, state: Any, token: Any, position: Any) -> tuple[Any, Array]:
    return state, logits / jnp.asarray(TEMPERATURE, logits.dtype)


@claim(
    "L.21",
    "Logits in bfloat16 stay rounded",
    r"A `TokenModel` has the softmax of the bfloat16 logits that its compiled step returns.",
    twin={"rounded": False},
    note="The twin claims the logits from before their last rounding.",
)
def narrow_logits(ctx: Context, rounded: bool = True) -> Evidence:
    logits = np.array(LOGITS, jnp.bfloat16)
    returned = np.asarray(jax.jit(_cooled)(logits, (), 0, 0)[1], float)
    unrounded = np.array(LOGITS) / float(np.array(TEMPERATURE, jnp.bfloat16))
    found = ps.TokenModel(_cooled, logits, (), 1, 3).log_prob(np.arange(3)[:, None])
    exact = special.softmax(returned if rounded else unrounded)
    return same_values("masses", {"three tokens": (np.exp(found), exact)}, 1e-4)
