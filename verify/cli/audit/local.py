"""The local model: transcripts made ready for it, and how far a server's numbers lie from its."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import log_softmax

import prefixsim_jax as ps
from verify.cli.audit.transcripts import Prompt, Transcript

_COMPARED, _BATCH = 1024, 8


class LocalModel:
    """`restored` counts the end tokens that were put back."""

    def __init__(self, name: str, n: int) -> None:
        try:
            # Each row has its own prompt, and is checked against the context with it.
            self.model = ps.from_transformers(name, [0], 1)
        except (ImportError, MemoryError):
            raise
        except Exception as error:
            raise ValueError(f"cannot load the model {name}: {error}") from None
        self.model.n, self.restored = n, 0
        ends = self.model.module.generation_config.eos_token_id
        self.ends = {i for i in np.ravel([] if ends is None else ends) if i < self.model.vocabulary}

    def prompt(self, prompt: Prompt) -> Prompt:
        """As ids, so that the server reads the same; or else it has to say what it read."""
        return list(self.model.encode(prompt)) if self.model.tokenizer else prompt

    def prepare(self, row: Transcript) -> None:
        """Encode its prompt, drop its padding, and put back an end token that was left out."""
        model = self.model
        if isinstance(row.prompt, str) and row.prompt and not model.tokenizer:
            raise ValueError(f"{row.where}: the model has no tokenizer, so give the prompt as ids")
        try:
            row.prompt = list(model.encode(row.prompt))
        except ValueError as error:
            raise ValueError(f"{row.where}: {error}") from None
        if not row.prompt:
            raise ValueError(f"{row.where}: the prompt is empty, and the model has no start token")
        row.cut(next((at + 1 for at, i in enumerate(row.tokens) if i in self.ends), model.n))
        if row.ended and self._lacks_end(row):
            if len(self.ends) != 1:
                raise ValueError(
                    f"{row.where}: its end token was left out, which would bias the test. It "
                    f"cannot be put back, since the model has {len(self.ends)} end tokens"
                )
            row.tokens, row.logprobs = [*row.tokens, *map(int, self.ends)], None
            self.restored += 1
        if (largest := max(row.tokens, default=0)) >= model.vocabulary:
            raise ValueError(
                f"{row.where}: token {largest} is not among the model's {model.vocabulary:,}"
            )
        if model.context and len(row.prompt) + len(row.tokens) - 1 > model.context:
            raise ValueError(f"{row.where}: longer than the model's context of {model.context:,}")

    def text(self, tokens: Sequence[int]) -> str | None:
        return self.model.tokenizer.decode(list(tokens)) if self.model.tokenizer else None

    def compare(self, rows: list[Transcript]) -> dict[str, Any] | None:
        """The server's log-probabilities against the model's, on the first thousand tokens or so.

        The distance takes the unlisted tokens as one, which can only lower it.
        """
        rows, gaps, distances = [row for row in rows if row.logprobs], list[float](), []
        for first in range(0, len(rows), _BATCH):
            batch = rows[first : first + _BATCH]
            lengths = np.array([len(row.tokens) for row in batch])
            x = np.array(
                [np.pad(row.tokens, (0, lengths.max() - len(row.tokens))) for row in batch]
            )
            columns = self.model.teacher_forced(x, lengths, [row.prompt for row in batch])
            for at, column in enumerate(columns):
                for row, logits in zip(batch, column, strict=True):
                    if row.logprobs and at < len(row.tokens):
                        drawn, ids, logs = (each[at] for each in row.logprobs)
                        ours = log_softmax(logits.astype(float))
                        gaps.append(drawn - ours[row.tokens[at]])
                        listed = np.exp(ours.take(ids, mode="clip")) * (ids < len(ours))
                        apart = np.exp(logs) - listed
                        distances.append((np.abs(apart).sum() + abs(apart.sum())) / 2)
            if len(gaps) >= _COMPARED:
                break
        if not len(known := np.array(gaps)[np.isfinite(gaps)]):
            return None
        return {
            "tokens": len(distances),
            "distance": np.mean(distances),
            "rms": np.sqrt(np.mean(known**2)),
            "largest": np.abs(known).max(),
        }

    def _lacks_end(self, row: Transcript) -> bool:
        if row.source and row.source.engine == "llama.cpp":
            return False  # It leaves out none, and may know more end tokens than the model names.
        named = getattr(self.model.tokenizer, "eos_token_id", None)
        return not row.tokens or row.tokens[-1] not in {*self.ends, named}
