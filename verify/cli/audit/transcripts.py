"""A prompt with the tokens that were drawn after it, and files of those. See docs/formats.md."""

import json
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from prefixsim_jax.distributions.sampling import Sampling
from verify.cli.audit.records import bytes_of, records, text_of

Prompt = str | list[int]

_FORMAT, _VERSION = "prefixsim-transcript", 1
_OPENING = json.dumps({"format": _FORMAT})[:-1].encode()


class Origin(NamedTuple):
    """Who drew a sample, and what it was asked for. Samples of one source may be pooled."""

    engine: str
    model: str | None
    vocabulary: int | None
    settings: Sampling
    settings_sent: bool


class Logprobs(NamedTuple):
    """What a server said of each step's law, before its sampler.

    `drawn` is the log-chance of the token drawn, or NaN. `ids` and `logs`, of shape (tokens,
    listed), are the likeliest tokens, in an order that does not depend on the token drawn.
    """

    drawn: np.ndarray
    ids: np.ndarray
    logs: np.ndarray

    @classmethod
    def of(cls, length: int, drawn: Any, ids: Any, logs: Any) -> "Logprobs":
        found = cls(np.array(drawn, float), np.array(ids, np.int32), np.array(logs, float))
        rows, listed = found.ids.shape
        if not (listed and found.drawn.shape == (rows,) == (length,)):
            raise ValueError("there are not log-probabilities for each token")
        if found.logs.shape != found.ids.shape or not (np.diff(found.logs) <= 0).all():
            raise ValueError("the log-probabilities are not in order")
        totals = np.exp(found.logs.clip(max=1)).sum(1)
        if not (np.isfinite(found.logs).all() and (totals > 0).all() and (totals < 1.01).all()):
            raise ValueError("the log-probabilities are not those of a law; are they logits?")
        return found


@dataclass
class Transcript:
    """`ended` says that an end token was drawn, whether or not it is among the `tokens`."""

    where: str
    prompt: Prompt
    tokens: list[int]
    ended: bool = False
    logprobs: Logprobs | None = None
    source: Origin | None = None

    def line(self) -> bytes:
        assert self.source
        record: dict[str, Any] = {
            "format": _FORMAT,
            "version": _VERSION,
            "prompt": self.prompt,
            "tokens": self.tokens,
            "ended": self.ended,
            "source": self.source._asdict() | {"settings": asdict(self.source.settings)},
        }
        if self.logprobs:
            record["logprobs"] = {k: v.tolist() for k, v in self.logprobs._asdict().items()}
            drawn = self.logprobs.drawn
            record["logprobs"]["drawn"] = [each if np.isfinite(each) else None for each in drawn]
        return json.dumps(record).encode() + b"\n"

    def cut(self, length: int) -> None:
        if length < len(self.tokens):
            self.tokens, self.ended = self.tokens[:length], False
            if self.logprobs:
                self.logprobs = Logprobs(*(each[:length] for each in self.logprobs))


def read(path: Path) -> tuple[list[Transcript], int]:
    """The transcripts, and the bytes that hold them: all but a line that a crash cut short."""
    data = bytes_of(path)
    last = data[data.rfind(b"\n") + 1 :]
    if last.startswith(_OPENING) or (len(last) < len(data) and _OPENING.startswith(last)):
        try:
            json.loads(last)
        except ValueError:
            data = data[: len(data) - len(last)]
    rows = [_transcript(*each) for each in records(path, text_of(path, data))]
    for row in rows:
        if row.source != rows[0].source:
            raise ValueError(f"{row.where}: its model or settings differ from the first line's")
    return rows, len(data)


def read_prompts(path: Path) -> list[Prompt]:
    """Lines of text; or in JSON, strings, lists of ids, or objects with a `prompt`."""
    text = text_of(path, bytes_of(path))
    lines: list[Prompt] = [line for line in text.split("\n") if line.strip()]
    if not lines:
        raise ValueError(f"{path} holds no prompts")
    named = path.suffix.lower() in (".json", ".jsonl", ".ndjson")
    if named or text.lstrip()[0] in '[{"':
        # A line of text may open with a bracket too.
        with suppress(*() if named or text.lstrip().startswith('{"') else (ValueError,)):
            lines = [
                _prompt(where, each.get("prompt") if isinstance(each, dict) else each)
                for where, each in records(path, text)
            ]
    if not lines:
        raise ValueError(f"{path} holds no prompts")
    return lines


def token_ids(value: Any) -> list[int] | None:
    """`value` as token ids, if it is a list of them. Data frames write 7 as 7.0."""
    if isinstance(value, list) and len(value) == 1 and isinstance(value[0], list):
        value = value[0]  # A batch of one.
    if isinstance(value, list) and all(
        type(i) in (int, float) and 0 <= i < 2**31 and i == int(i) for i in value
    ):
        return [int(i) for i in value]
    return None


def drew_end(reply: dict[str, Any]) -> bool:
    """vLLM says "stop" for a stop string too, but then gives it as the `stop_reason`."""
    return reply.get("finish_reason") in ("stop", "eos") and reply.get("stop_reason") is None


def _prompt(where: str, value: Any) -> Prompt:
    prompt = value if isinstance(value, str) else token_ids(value)
    if prompt is None:
        raise ValueError(f'{where}: "prompt" must be text or token ids, got {value!r:.60}')
    return prompt


def _transcript(where: str, record: Any) -> Transcript:
    if not isinstance(record, dict):
        raise ValueError(f'{where}: expected {{"prompt": ..., "tokens": ...}}, got {record!r:.60}')
    ours = record.get("format") == _FORMAT
    if ours and record.get("version") != _VERSION:
        raise ValueError(
            f"{where}: version {record.get('version')!r:.20} of the format, and this release "
            f"reads {_VERSION}: upgrade prefixsim-jax"
        )
    if (tokens := token_ids(record.get("tokens"))) is None:
        got = f"got {record['tokens']!r:.60}" if "tokens" in record else "and is missing"
        raise ValueError(
            f'{where}: "tokens" must be the ids that were drawn, {got}. Text will not do, since '
            "a right sampler draws sequences that the tokeniser would not"
        )
    row = Transcript(where, _prompt(where, record.get("prompt")), tokens, drew_end(record))
    if ours:
        try:
            source = record["source"]
            named = Origin(*(source[name] for name in Origin._fields))
            row.source = named._replace(settings=Sampling(**source["settings"]))
            row.ended = record["ended"]
            if given := record.get("logprobs"):
                row.logprobs = Logprobs.of(len(tokens), *(given[k] for k in Logprobs._fields))
        except (KeyError, TypeError, ValueError, OverflowError) as error:
            raise ValueError(f"{where}: damaged ({type(error).__name__}: {error})") from None
    return row
