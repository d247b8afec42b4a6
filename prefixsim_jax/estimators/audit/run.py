"""The audit of recorded samples, on the engine of the estimators."""

import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from prefixsim_jax import checks
from prefixsim_jax.arrays import xp
from prefixsim_jax.chunking import lanes_for
from prefixsim_jax.distributions.base import Distribution
from prefixsim_jax.distributions.python import PythonModel, token_meter
from prefixsim_jax.distributions.sampling import Sampling
from prefixsim_jax.estimators import engine
from prefixsim_jax.estimators.audit.evidence import Bettor, Ledger
from prefixsim_jax.estimators.audit.passes import JaxPass, PythonPass, ends_of, follow
from prefixsim_jax.estimators.audit.reading import WINDOW, Reading
from prefixsim_jax.estimators.audit.result import Audit
from prefixsim_jax.estimators.audit.rows import RowArray, RowBatch, RowStream
from prefixsim_jax.estimators.compiling import enter
from prefixsim_jax.estimators.engine import Spent
from prefixsim_jax.estimators.stopping import Interval, StoppingRule
from prefixsim_jax.random.keys import Words, unpack_one

Model = Distribution | PythonModel
# A batch has at most so many logits in a column, and so many numbers in its readings.
_LOGITS, _NUMBERS = 2**20, 2**24


def audit(
    samples: Any,
    model: Model,
    alpha: float = 0.01,
    near: float = 0.0,
    *,
    prompts: Iterable[Sequence[int]] | None = None,
    suspects: Mapping[str, Model] | None = None,
    progress: Callable[[Audit], object] | None = None,
    batch_size: int | None = None,
) -> Audit:
    """Test whether recorded samples came from `model`, and name the cause if they did not.

    The model makes one teacher-forced pass, and nothing is drawn from it. A common fault is found
    in about 2·ln(1/alpha)/KL tokens, for a KL in nats a token. With a JAX model it is traceable.

    Args:
        samples: token ids or bits, in the order in which they were drawn: an array (rows, tokens),
            or any iterable of rows of up to `model.n` tokens. A row keeps its end token.
        model: a `Distribution`, a `PythonModel` or a result of `from_transformers`. Use
            `with_sampling` for the settings that the sampler was asked for.
        alpha: the chance of ever rejecting samples that are the model's.
        near: a mean total variation distance between the next-token laws that is tolerated, such
            as that of honest rounding.
        prompts: the ids of each row's own prompt, for a model that takes prompts.
        suspects: other models by name, such as the draft model of a speculative decoder.
        progress: called with the running `Audit` after each batch.
        batch_size: the most rows to follow at once. It has no part in the result.

    Raises:
        SamplerError: a Python function failed. Its `estimate` holds the `Audit` so far.
    """
    suspects = {} if suspects is None else suspects
    if not isinstance(suspects, Mapping):
        raise TypeError("suspects must map names to models, such as {'draft': model}")
    passes = [_pass(each, model) for each in (model, *suspects.values())]
    bettor = Bettor.of(checks.letters(model), alpha, near, tuple(suspects))
    key, lanes = unpack_one(jax.random.key(0)), _lanes(passes, model.n, bettor, batch_size)
    rows: Any
    if checks.is_traced((key, passes, samples if isinstance(samples, Array) else None)):
        if prompts is not None:
            raise TypeError("prompts= runs in Python: call this outside jit, vmap and scan")
        rows = RowArray(samples, model.n, bettor.vocabulary)
        lanes = min(lanes, len(rows.x))
    else:
        rows = RowStream(samples, prompts, model.n, bettor.vocabulary)
    estimator = Auditor(bettor, model.n, lanes)
    asked = getattr(model, "sampling", Sampling())
    listed = getattr(passes[0].model, "listed", None) if isinstance(model, PythonModel) else None
    model_tokens = token_meter(model, *suspects.values())

    def report(run: engine.Run[AuditState]) -> Audit:
        return Audit(bettor, run.state.ledger, run.state.rows, asked, listed, model_tokens())

    def estimate(key: Words, inputs: Sequence[Any]) -> Audit:
        run = engine.run(estimator, key, inputs, report, progress)
        if not checks.is_traced(run):
            _check_rows(run.state, model)
        return report(run)

    return enter(estimate, key, (rows, *passes))


def assert_samples_from(samples: Any, model: Model, alpha: float = 1e-6, **options: Any) -> Audit:
    """`audit`, for a test: raises `AssertionError` with the cause if the samples are rejected.

    Samples that are the model's fail with chance at most `alpha`. `options` go to `audit`.
    """
    __tracebackhide__ = True
    found = audit(samples, model, alpha, **options)
    if checks.is_traced(found):
        raise TypeError("assert_samples_from raises in Python: under jit, use audit")
    if found.rejected:
        raise AssertionError(str(found))
    return found


class AuditState(NamedTuple):
    """`recent` holds the last rows, filled up with -1."""

    ledger: Ledger
    rows: Array
    recent: Array
    more: Array


@dataclass(frozen=True)
class Auditor:
    """Its inputs are the rows, and a pass for each model."""

    bettor: Bettor
    n: int
    lanes: int
    # All samples are read, since more of them name a cause better.
    stop = StoppingRule(-1)

    def init(self) -> AuditState:
        recent = xp.full((WINDOW, self.n), -1, np.int32)
        return AuditState(self.bettor.init(), xp.zeros((), np.int32), recent, xp.asarray(True))

    def draw(
        self, key: Words, inputs: Any, state: AuditState, samples: Array
    ) -> tuple[tuple[RowBatch, Reading | None], Spent]:
        rows = inputs[0].take(state.rows, self.lanes)
        reading = follow(inputs[1:], rows, state.rows, state.recent) if rows.x.size else None
        return (rows._replace(prompts=None), reading), Spent.of()

    def update(self, state: AuditState, batch: tuple[RowBatch, Reading | None]) -> AuditState:
        rows, reading = batch
        ledger = self.bettor.update(state.ledger, reading) if reading else state.ledger
        x = xp.pad(rows.x, [(0, 0), (0, self.n - rows.x.shape[1])], constant_values=-1)
        recent = xp.concatenate([state.recent, x])[-WINDOW:]
        return AuditState(
            ledger, state.rows + (rows.lengths >= 0).sum(dtype=np.int32), recent, rows.more
        )

    def interval(self, state: AuditState) -> Interval:
        low = xp.where(state.ledger.fault, np.nan, self.bettor.low(state.ledger))
        return Interval(low, low, xp.ones(()))

    def exhausted(self, state: AuditState) -> Array:
        return ~state.more


def _pass(each: Any, model: Any) -> JaxPass | PythonPass:
    if not isinstance(each, Model):
        raise TypeError(
            "an audit needs next-token laws: a Distribution, a PythonModel or a result of "
            f"from_transformers; got {type(each).__name__}"
        )
    checks.same_strings(model, each)
    return JaxPass(each) if isinstance(each, Distribution) else PythonPass(each)


def _lanes(passes: Sequence[Any], n: int, bettor: Bettor, batch_size: int | None) -> int:
    if batch_size is not None:
        return checks.positive_int(batch_size, "batch_size")
    numbers = n * (32 + 4 * min(bettor.vocabulary, 256))
    fitting = lanes_for(*(each.model for each in passes if isinstance(each, JaxPass)))
    return max(1, min(WINDOW, _LOGITS // bettor.vocabulary, _NUMBERS // numbers, fitting))


def _check_rows(state: AuditState, model: Model) -> None:
    if not state.ledger.tokens:
        raise ValueError("there are no tokens to audit")
    lengths, ends = (state.recent >= 0).sum(1)[-int(state.rows) :], ends_of(model)
    if ends and np.ptp(lengths) and not np.isin(state.recent, ends).any():
        warnings.warn(
            f"the rows differ in length, but none holds the end token {ends[0]}. If it was "
            "stripped, put it back: it was drawn too, and without it right samples can be "
            "rejected",
            stacklevel=5,
        )
