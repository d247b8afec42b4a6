"""Forward passes of a transformers model over a batch of rows that grow."""

import inspect
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from prefixsim_jax.errors import SamplerError

# What one pass may hold: bytes of logits, and tokens.
_LOGITS, _TOKENS = 2**26, 2048


class CachedRows:
    """Rows of tokens, with the keys and values that a model has computed for them.

    Args:
        module: a causal language model.
        vocabulary: the size of its output.
        count: called with the number of tokens in each pass, padding aside.
    """

    def __init__(self, module: Any, vocabulary: int, count: Callable[[int], object]) -> None:
        self.module, self.vocabulary, self.count = module, vocabulary, count
        # torch.compile and PEFT hide the model's signature behind their own.
        inner = getattr(module, "_orig_mod", module)
        inner = inner.get_base_model() if hasattr(inner, "get_base_model") else inner
        self._takes = inspect.signature(inner.forward).parameters
        self._past: Any = None

    @property
    def stride(self) -> int:
        """How many columns to give `extend` at once."""
        return max(1, min(_TOKENS, _LOGITS // (4 * self.vocabulary)) // len(self._mask))

    def begin(self, prompts: Sequence[Sequence[int]]) -> np.ndarray:
        """A row for each prompt, padded on the left. Returns the logits after each."""
        width = max(map(len, prompts))
        tokens = np.array([[0] * (width - len(prompt)) + list(prompt) for prompt in prompts])
        real = np.arange(width, 0, -1) <= np.array([len(prompt) for prompt in prompts])[:, None]
        self._past, self._mask = None, real[:, :0]
        last_only = {"logits_to_keep": 1} if "logits_to_keep" in self._takes else {}
        stride = max(1, _TOKENS // len(prompts)) if last_only else self.stride
        for columns in (slice(first, first + stride) for first in range(0, width, stride)):
            logits = self.extend(tokens[:, columns], real[:, columns], **last_only)
        return logits[:, -1]

    def select(self, rows: np.ndarray) -> None:
        """Go on with these rows, which may repeat."""
        import torch

        if not np.array_equal(rows, np.arange(len(self._mask))):
            with _reporting():
                self._past.reorder_cache(torch.tensor(rows, dtype=torch.long))
            self._mask = self._mask[rows]

    def extend(self, tokens: np.ndarray, real: Any = True, **options: Any) -> np.ndarray:
        """The float32 logits after each of `tokens` (k, c). Those not `real` are padding."""
        import torch

        real = np.broadcast_to(real, tokens.shape)
        self._mask = np.hstack([self._mask, real])
        inputs = {"input_ids": tokens, "attention_mask": self._mask}
        if "position_ids" in self._takes:
            inputs["position_ids"] = np.maximum(self._mask.cumsum(1) - 1, 0)[:, -tokens.shape[1] :]
        with _reporting(), _evaluating(self.module), torch.no_grad():
            for name, array in inputs.items():
                options[name] = torch.tensor(array, dtype=torch.long, device=self.module.device)
            found = self.module(
                **options, past_key_values=self._past, use_cache=True, return_dict=True
            )
            self._past, logits = found.get("past_key_values"), found.logits.float().cpu().numpy()
        self.count(int(real.sum()))
        return logits


@contextmanager
def _reporting() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        raise SamplerError(f"the model raised {type(error).__name__}: {error}") from error


@contextmanager
def _evaluating(module: Any) -> Iterator[None]:
    """No dropout, and afterwards each part is in the mode in which its owner left it."""
    training = [part for part in module.modules() if part.training]
    for part in training:
        part.training = False
    try:
        yield
    finally:
        for part in training:
            part.training = True
