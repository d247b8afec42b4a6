"""The guarantee of `audit`. docs/proofs/audit.md derives it.

Each mean is summed over every outcome of small cases, on the shipped functions. Those work in
float32, so the sums are `tested`, to 1e-4.
"""

from collections.abc import Iterator
from itertools import product
from typing import Any

import jax
import numpy as np
import sympy
from scipy.special import softmax

import prefixsim_jax as ps
from prefixsim_jax.estimators.audit.reading import Laws, Reading, Trail, read
from prefixsim_jax.estimators.audit.suspects import Tables, guesses
from verify.claims.distance.estimators import summed
from verify.claims.tools import Context, Evidence, claim, prove

ROUNDING = 1e-4


def _each_next_token(logits: np.ndarray, suspect: np.ndarray) -> tuple[Tables, Reading]:
    """A reading for each token that can follow three others, in a row that may be a copy."""
    laws, vocabulary = Laws(logits[None], None, [suspect[None]]), len(logits)  # type: ignore[arg-type, list-item]
    history: Any = np.full((1, 4), -1, np.int32)
    trail, tables, one = Trail.start(1, history, 1), Tables.empty(vocabulary), np.ones(1, bool)

    def after(trail: Trail, above: int, token: int) -> tuple[Trail, Reading]:
        return read(trail, laws, np.array([above, token], np.int32), one)  # type: ignore[arg-type]

    for token in (vocabulary - 1, 1, 1):
        trail, reading = after(trail, token, token)
        tables, _ = guesses(tables, reading, vocabulary)
    readings = [after(trail, 2, token)[1] for token in range(vocabulary)]
    # As padding, none of them is learnt from.
    together = jax.tree.map(lambda *parts: np.concatenate(parts), *readings)
    return tables, together._replace(counted=~together.counted)


@claim(
    "E.6",
    "The audit's bets are fair",
    r"Whatever came before, each suspect's factor $r(x)/q(x)$ has a mean of at most 1 for "
    r"$x \sim q$, and each event $h$ has $0 \le h \le 1$ and exactly the chance $E_q[h]$ that is "
    r"charged for it.",
    twin={"drawn_at": 0.98},
    note="The twin draws the token at a temperature of 0.98.",
)
def fair_bets(ctx: Context, drawn_at: float = 1) -> Evidence:
    spread = np.sin(np.arange(160.0) ** 2)
    cases = {
        "three tokens": np.array([0.5, -1, 2]),
        "ties and a mask": np.array([1, 1, 0, -np.inf, 1, 0]),
        "more tokens than groups": (3 * spread).round(1),
    }
    slacks = {}
    for name, logits in cases.items():
        tables, reading = _each_next_token(logits, spread[: len(logits)])
        q = softmax(logits / drawn_at)
        log_ratio, hit, chance = (
            np.asarray(x, float)[q > 0] for x in guesses(tables, reading, len(q))[1]
        )
        slacks[f"{name}: factors"] = ROUNDING + 1 - (q[q > 0] @ np.exp(log_ratio)).max()
        slacks[f"{name}: chances"] = ROUNDING - np.abs(q[q > 0] @ hit - chance).max()
        slacks[f"{name}: events"] = min(hit.min(), 1 - hit.max())
    return summed("every suspect, over every next token", slacks, "float32").arguing(
        "each factor is a law on groups of tokens that are fixed before the token is drawn, "
        "divided by the groups' exact masses, for any law and any past"
    )


@claim(
    "E.7",
    "The audit's evidence has a mean of at most 1",
    r"If the next-token laws lie at most `near` apart, the evidence is a supermartingale from 1. "
    r"So it ever reaches $1/\alpha$ with probability at most $\alpha$.",
    twin={"near": 0.2},
    note="The twin tolerates 0.2 of laws that lie 0.3 apart.",
)
def supermartingale(ctx: Context, near: float = 0.3) -> Iterator[Evidence]:
    yield ctx.rests_on("E.6")
    x = sympy.Symbol("x", real=True)
    yield prove(1 + x, "<=", sympy.exp(x), over={x: (-1, 1)})
    q, mean = np.array([[0.7, 0.3], [0.1, 0.9]]), 0.0
    model = ps.PythonModel(lambda x: np.log(q[x.sum(1)]), 2, 2)

    def evidence(rows: list[list[int]], near: float) -> float:
        return float(np.exp(ps.audit(rows, model, near=near).curve[1][-1]))

    for a, b, c in product(range(2), repeat=3):
        mean += q[0, a] * q[a, b] * q[0, c] * evidence([[a, b], [c]], 0)
    slacks = {
        "the model's three tokens": ROUNDING - abs(mean - 1),
        "300 zeros, where the model gives 0.7": 1 - evidence([[0]] * 300, near),
    }
    yield (
        summed("the mean over all outputs", slacks, "float32")
        .leaning_on("Ville's inequality")
        .arguing(
            "an event's chances under two laws differ by at most their distance d, so a bet of b "
            "has the mean factor at most 1 + b·d ≤ exp(b·d)"
        )
    )
