"""The audit of recorded samples, with a model in JAX."""

import math
from collections.abc import Iterator

import numpy as np
from jax import Array

import prefixsim_jax as ps
from verify.checking.claim import claim
from verify.checking.runner import Context
from verify.claims.library.comparisons import same_values
from verify.evidence.record import Evidence, Verdict

ROWS, N, VOCABULARY, TOP_K = 16, 32, 12, 4
# Laws from flat to steep, so that no other cut keeps the same tokens. The last token picks one.
LOGITS = -np.linspace(0.05, 0.6, VOCABULARY)[:, None] * np.arange(VOCABULARY)
CHANCES = np.exp(LOGITS) / np.exp(LOGITS).sum(1, keepdims=True)


def _step(
    logits: Array, state: tuple[()], token: Array, position: Array
) -> tuple[tuple[()], Array]:
    return state, logits[(token + position) % VOCABULARY]


def _decode(rng: np.random.Generator, top_k: int) -> tuple[np.ndarray, np.ndarray]:
    """Rows from the likeliest tokens alone, and the mass that each step keeps."""
    x, kept = np.zeros((ROWS, N + 1), int), np.zeros((ROWS, N))
    for position in range(N):
        sums = CHANCES[(x[:, position] + position) % VOCABULARY, :top_k].cumsum(1)
        kept[:, position] = sums[:, -1]
        x[:, position + 1] = (sums < rng.random((ROWS, 1)) * sums[:, -1:]).sum(1)
    return x[:, 1:], kept


@claim(
    "L.22",
    "audit: a verdict and a cause",
    r"`audit` passes the model's own samples. It rejects a hidden top-k of 4 by the time that the "
    r"cut is $500/\alpha$ times likelier than the model, names it, and bounds its "
    r"distance from below.",
    twin={"honest_k": 6},
    note="The twin calls a top-k of 6 honest.",
)
def audit(ctx: Context, honest_k: int = VOCABULARY) -> Iterator[Evidence]:
    rng, alpha = ctx.rng(), ctx.alpha()
    model = ps.TokenModel(_step, LOGITS, (), N, VOCABULARY)
    honest = ps.audit(_decode(rng, honest_k)[0], model, alpha)
    yield _expected("the model's own samples pass", not honest.rejected, honest, alpha)

    alpha, (x, kept) = ctx.alpha(), _decode(rng, TOP_K)
    found = ps.audit(x, model, alpha)
    enough = 1 + np.argmax(-np.log(kept).cumsum() > math.log(500 / alpha))
    yield _expected("a cut is found in time", found.rejected and found.rejected_at <= enough, found)
    distance = 1 - kept.mean()
    yield _expected("its distance is bounded", distance / 2 < found.low <= distance, found, alpha)
    yield same_values("its name", {"top_k": (found.causes.get("top_k", 0), (TOP_K, TOP_K))})


def _expected(what: str, holds: bool, found: ps.Audit, alpha: float = 0) -> Evidence:
    verdict, point = (Verdict.TESTED, {}) if holds else (Verdict.REFUTED, {"found": repr(found)})
    summary = f"{what}, in {found.tokens} tokens" if holds else f"{what}: fails"
    return Evidence(verdict, "one audit", summary, None, point, false_alarm=alpha)
