"""A model made of a server's own log-probabilities, against which its sampler can be tested.

A step's tokens are renamed by rank. Those that are not listed become equal stand-ins, which share
the rest of the mass, and one is picked at random for each unlisted token. If the sampler is right,
the renamed token has exactly the renamed law, as long as the settings treat the stand-ins as they
would the real tokens: they change nothing, or they cut all of them. Other steps are left out. That
is decided from the law alone, before the token is looked at, so it biases nothing.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

import prefixsim_jax as ps
from prefixsim_jax.distributions.sampling import Sampling
from verify.cli.audit.transcripts import Transcript

_STAND_INS = 1024
# A server sums in float32, so an unlisted token may be drawn where its list adds up to 1.
_LEAST_REST = 1e-5
# The edge of a cut is taken as unknown where rounding by this much would move it.
_ROUNDING = 1e-4
# Two rows share a prefix of a lower log-chance once in 1e13 pairs, which alpha does not count.
_COINCIDENCE = -30


class TooLittleError(ValueError):
    """The log-probabilities do not say what the sampler should have done."""


def check_settings(asked: Sampling, listed: int, whole: bool) -> None:
    """Refuse settings under which no step could be used. `whole`: every token is listed."""
    if asked.repetition != 1:
        raise TooLittleError(
            "a repetition penalty acts on logits, which log-probabilities do not give: add --model"
        )
    cuts = 0 < asked.top_k < listed or asked.min_p or asked.top_p < 1
    if not (whole or cuts or asked.neutral or asked.temperature == 0):
        raise TooLittleError(
            f"{listed} log-probabilities a token are too few for these settings, which depend on "
            f"the unlisted tokens: add --model, a --top-k below {listed}, or more --logprobs"
        )


def _kept(logs: np.ndarray, asked: Sampling, whole: bool, side: int) -> np.ndarray:
    """The fewest (`side` -1) or most (1) tokens that the cuts keep; listed + 1 stands for more."""
    if asked.temperature == 0:
        return np.ones(len(logs), int)
    listed, power = logs.shape[1], 1 if asked.temperature_last else 1 / asked.temperature
    weights = np.exp((logs - logs[:, :1]) * power)
    closed = whole or 0 < asked.top_k <= listed
    kept = np.full(len(logs), min(asked.top_k or listed, listed) if closed else listed + 1)
    if asked.top_p < 1:
        inside = weights[:, : asked.top_k or listed]
        # The unlisted tokens' weight. None is likelier than the last that is listed.
        rest = (1 - np.exp(logs).sum(1)).clip(0) * np.exp(-logs[:, 0])
        if closed or (side < 0 and (power != 1 or asked.top_k)):
            rest = 0 * rest
        elif power < 1:
            rest = np.full(len(logs), np.inf)
        else:
            rest = rest * np.exp((logs[:, -1] - logs[:, 0]) * (power - 1))
        needed = (asked.top_p + side * _ROUNDING) * (inside.sum(1) + rest)
        kept = np.minimum(kept, 1 + (inside.cumsum(1) < needed[:, None]).sum(1))
    if asked.min_p:
        above = (weights >= min(asked.min_p * (1 - side * _ROUNDING), 1)).sum(1)
        kept = np.minimum(kept, above + (above == listed))
    return kept


class ListedModel(ps.PythonModel):
    """The laws of the transcripts added so far. A row's prompt is its number, in two digits."""

    def __init__(self, first: Transcript, asked: Sampling, n: int) -> None:
        self.asked, self.listed = asked, self._width(first)
        self.whole = bool(first.source and first.source.vocabulary == self.listed)
        check_settings(asked, self.listed, self.whole)
        super().__init__(self._unused, n, self.listed + _STAND_INS * (not self.whole))
        self.offered = self.used = 0
        self.steps: list[np.ndarray] = []
        self._logs: list[np.ndarray] = []
        self._originals: dict[str, int] = {}

    def add(self, row: Transcript) -> tuple[np.ndarray, list[int]]:
        """The renamed tokens, and the prompt to give with them."""
        if self._width(row) < self.listed:
            raise TooLittleError(f"{row.where}: fewer log-probabilities than before")
        assert row.logprobs
        ids, logs = row.logprobs.ids[:, : self.listed], row.logprobs.logs[:, : self.listed]
        (steps,) = np.nonzero(self._known(logs))
        self.steps.append(steps)
        self._logs.append(logs[steps])
        self.offered, self.used = self.offered + len(ids), self.used + len(steps)
        found = (ids == np.array(row.tokens)[:, None])[steps]
        number = len(self.steps) - 1
        noise = np.random.default_rng(self._original(row, number)).random(len(steps))
        stand_ins = self.listed + (noise * self._stand_ins(logs[steps])[0]).astype(int)
        tokens = np.where(found.any(1), found.argmax(1), stand_ins)
        return tokens, list(divmod(number, self.vocabulary))

    def check_used(self) -> None:
        if 4 * self.used < self.offered:
            raise TooLittleError(
                f"{self.listed} log-probabilities a token are too few for these settings: they "
                f"fix the law at {self.used:,} of {self.offered:,} tokens. Add --model, or ask "
                "for more --logprobs"
            )

    def teacher_forced(
        self, x: np.ndarray, lengths: np.ndarray, prompts: Sequence[Sequence[int]] | None = None
    ) -> Iterator[np.ndarray]:
        assert prompts is not None
        laws = [self._logs[high * self.vocabulary + low] for high, low in prompts]
        for depth in range(x.shape[1]):
            blank = np.zeros(self.listed)
            yield self._law(np.array([law[depth] if depth < len(law) else blank for law in laws]))

    def _original(self, row: Transcript, number: int) -> int:
        """The first row of which this is a copy. Its stand-ins are used again, to keep it one."""
        assert row.logprobs
        (unlikely,) = np.nonzero(np.nancumsum(row.logprobs.drawn) < _COINCIDENCE)
        if not (self.asked.neutral and len(unlikely)):
            return number
        return self._originals.setdefault(repr((row.prompt, row.tokens[: unlikely[0] + 1])), number)

    def _known(self, logs: np.ndarray) -> np.ndarray:
        """At which steps the sorted `logs`, of shape (steps, listed), fix the law asked for."""
        if self.asked.neutral:
            return np.ones(len(logs), bool)
        fewest, most = (_kept(logs, self.asked, self.whole, side) for side in (-1, 1))
        unused: Any = None
        law: Any = self._law(logs)
        kept = np.isfinite(self.asked.apply(law, unused)).sum(1)
        # Engines treat a tie at the edge of a cut in different ways. It may run past the list.
        gaps = np.c_[-np.diff(logs), np.full(len(logs), self.whole), np.zeros(len(logs))]
        return (fewest == kept) & (most == kept) & (gaps[np.arange(len(logs)), most - 1] > 0)

    def _law(self, logs: np.ndarray) -> np.ndarray:
        (count, each), spare = self._stand_ins(logs), np.arange(self.vocabulary - self.listed)
        return np.c_[logs, np.where(spare < count[:, None], each[:, None], -np.inf)]

    def _stand_ins(self, logs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """How many there are, and the log-chance of each: below the listed, if it can be."""
        rest = np.maximum(1 - np.exp(logs).sum(1), _LEAST_REST)
        count = np.minimum(1 + 2 * rest / np.exp(logs[:, -1].clip(-99)), _STAND_INS).astype(int)
        each = np.log(rest / count)
        if self.asked.neutral:
            return count, each
        # They are to be cut, so they must come last.
        return count, np.minimum(each, logs[:, -1] - _ROUNDING)

    @staticmethod
    def _width(row: Transcript) -> int:
        if row.logprobs is None:
            raise TooLittleError(f"{row.where} has no log-probabilities of a server: add --model")
        return row.logprobs.ids.shape[1]

    @staticmethod
    def _unused(prefixes: np.ndarray) -> Any:
        raise TypeError("only the laws of the recorded steps are known")
