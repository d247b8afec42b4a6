"""What an audit found."""

from decimal import ROUND_FLOOR, Context
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from prefixsim_jax import checks
from prefixsim_jax.arrays import as_python, on_host, xp
from prefixsim_jax.distributions.sampling import Sampling
from prefixsim_jax.estimators.audit import causes
from prefixsim_jax.estimators.audit.causes import Diagnosis, Range
from prefixsim_jax.estimators.audit.evidence import CHECKPOINTS, Bettor, Ledger, Surprise
from prefixsim_jax.pytree import Pytree

_MEANINGS = {
    "impossible": "a token that the model cannot draw",
    "dependent": "rows copy or follow each other",
    "other": "no listed fault explains the samples",
}


# Not an attribute, which would become part of the pytree.
_DIAGNOSES: "WeakKeyDictionary[Audit, Diagnosis]" = WeakKeyDictionary()


class Audit(Pytree):
    """The verdict on some samples. `print` it for a summary.

    Under a trace, an invalid token or law makes `p_value` and `low` NaN, and `rejected` true. The
    causes are found in Python: return the `Audit` from the traced function, and read them there.

    Attributes:
        model_tokens: as in `Estimate`.
    """

    static = ("_bettor", "_asked", "_listed")

    def __init__(
        self,
        bettor: Bettor,
        ledger: Ledger,
        rows: Any,
        asked: Sampling,
        listed: int | None = None,
        model_tokens: int | None = None,
    ) -> None:
        self._bettor, self._ledger, self._rows = bettor, ledger, rows
        self._asked, self._listed = asked, listed
        self.model_tokens = model_tokens
        self._low = bettor.low(ledger)

    @property
    def rows(self) -> Any:
        """How many rows were read."""
        return as_python(self._rows)

    @property
    def alpha(self) -> float:
        """The chance of rejecting samples that are the model's."""
        return self._bettor.alpha

    @property
    def near(self) -> float:
        """The mean distance between next-token laws that was tolerated."""
        return self._bettor.near

    @property
    def tokens(self) -> Any:
        """How many tokens were read, not counting those that fill a row up after its end."""
        return as_python(self._ledger.tokens)

    @property
    def rejected(self) -> Any:
        """Whether the samples were shown not to be the model's, or to be farther than `near`."""
        return as_python((self._ledger.rejected_at > 0) | self._ledger.fault)

    @property
    def rejected_at(self) -> Any:
        """The tokens read when the evidence first sufficed, or None; under a trace, 0 for None."""
        found = as_python(self._ledger.rejected_at)
        return found or None if isinstance(found, int) else found

    @property
    def p_value(self) -> Any:
        """It is valid at any stopping time, so samples may be added until it is small."""
        return self._number(xp.exp(-self._ledger.peak))

    @property
    def low(self) -> Any:
        """A lower confidence bound on the mean distance between the two next-token laws."""
        return self._number(self._low)

    @property
    def causes(self) -> dict[str, Range | None]:
        """Each cause of a rejection, with a range for its setting if it has one. Takes seconds."""
        return dict(self._diagnosis.causes)

    @property
    def candidates(self) -> tuple[str, ...]:
        """The settings, named or not, that may or may not be at fault. Empty if all is clear."""
        return self._diagnosis.candidates

    @property
    def ruled_out(self) -> dict[str, list[Range]]:
        """After a pass with no `near`: ranges of settings that were not applied on top."""
        ledger = self._concrete()
        if self.rejected or self.near:
            return {}
        return causes.ruled_out(self._bettor, ledger, self._listed)

    @property
    def worst(self) -> list[Surprise]:
        """The least likely tokens, the worst first."""
        rows = zip(*(field.tolist() for field in self._concrete().worst), strict=True)
        return [Surprise(*row) for row in rows][: self.tokens]

    @property
    def curve(self) -> tuple[np.ndarray, np.ndarray]:
        """Numbers of tokens, and the natural log of the evidence then. ln(1/alpha) rejects."""
        ledger = self._concrete()
        passed = ledger.tokens > CHECKPOINTS
        tokens = np.append(CHECKPOINTS[passed], ledger.tokens)
        return tokens, np.append(ledger.curve[passed], ledger.latest)

    @property
    def _diagnosis(self) -> Diagnosis:
        ledger = self._concrete()
        if not self.rejected:
            return Diagnosis({})
        if self not in _DIAGNOSES:
            _DIAGNOSES[self] = causes.diagnose(self._bettor, ledger, self._asked, self._listed)
        return _DIAGNOSES[self]

    def _concrete(self) -> Ledger:
        if checks.is_traced(self._ledger) or self._ledger.tokens.ndim:
            raise TypeError(
                "this is read in Python, from one audit: return the Audit from jit, and after vmap "
                "pick one with jax.tree.map"
            )
        if self._ledger.fault:
            raise ValueError("the audit met an id outside the vocabulary, or invalid logits")
        return on_host(self._ledger)

    def _number(self, x: Any) -> Any:
        return as_python(xp.where(self._ledger.fault, np.nan, x))

    def __bool__(self) -> bool:
        raise TypeError("an Audit is neither true nor false; use .rejected")

    def __repr__(self) -> str:
        names = "rejected", "p_value", "rejected_at", "tokens", "low"
        return f"Audit({', '.join(f'{name}={getattr(self, name)!s}' for name in names)})"

    def __str__(self) -> str:
        if checks.is_traced(self._ledger) or self._ledger.tokens.ndim or self._ledger.fault:
            return repr(self)
        read = f"{self.tokens:,} tokens (p = {self.p_value:.2g})"
        return "\n".join(self._rejection(read) if self.rejected else self._pass(read))

    def _rejection(self, read: str) -> list[str]:
        claim = f"over {self.near:g} from the model" if self.near else "not the model's"
        lines = [f"Rejected after {self.rejected_at:,} of {read}: the samples are {claim}."]
        if self.low:
            low = Context(2, ROUND_FLOOR).create_decimal(self.low)
            lines.append(f"Their next-token laws are at least {low} apart on average.")
        for name, span in self.causes.items():
            what = _span(span) if span else _MEANINGS.get(name, "this suspect predicts them best")
            lines.append(
                f"{'Possible cause' if name in self.candidates else 'Cause'}: {name}, {what}."
            )
        if self.candidates:
            lines.append(f"The tokens are too few to be sure about: {', '.join(self.candidates)}.")
        return lines

    def _pass(self, read: str) -> list[str]:
        claim = f"within {self.near:g} of the model" if self.near else "right"
        lines = [f"Not rejected in {read}. That does not show that the sampler is {claim}."]
        further = "" if self._asked.neutral else " on top of the settings asked for"
        for name, spans in self.ruled_out.items():
            lines.append(f"Ruled out{further}: {name} {' and '.join(map(_span, spans))}.")
        return lines if self.ruled_out or self.near else [*lines, "No setting is ruled out."]


def _span(span: Range) -> str:
    low, high = (f"{end:,.0f}" if end >= 100 else f"{end:.4g}" for end in span)
    if span[1] == np.inf:
        return f"{low} or more"
    return low if low == high else f"from {low} to {high}"
