"""Forward passes of a transformers model over a batch of rows that grow."""

import inspect
from collections.abc import Callable, Container, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from prefixsim_jax.errors import SamplerError

# What one pass may hold: bytes of logits, and tokens.
_LOGITS, _TOKENS = 2**26, 2048
_ATTENTION = {"full_attention", "sliding_attention", "chunked_attention"}


class CachedRows:
    """Rows of tokens, with the keys and values that a model has computed for them.

    Args:
        module: a causal language model.
        vocabulary: the size of its output.
        count: called with the number of tokens in each pass, padding aside.
    """

    def __init__(self, module: Any, vocabulary: int, count: Callable[[int], object]) -> None:
        self.module, self.vocabulary, self.count = module, vocabulary, count
        self._takes = _arguments(module)
        # Later versions of transformers have the shorter name.
        self._cache = "cache" if "cache" in self._takes else "past_key_values"
        self._past: Any = None
        # Layers with a running state are run only as `generate` runs them: the prompt at once,
        # and then token by token.
        layers = getattr(module.config.get_text_config(), "layer_types", None) or ()
        self._recurrent = getattr(module, "_is_stateful", False) or set(layers) - _ATTENTION

    def takes_padding(self) -> bool:
        """Whether the model can be told each token's position, and counts them from 0."""
        if self._recurrent or "position_ids" not in self._takes:
            return False
        tokens = np.array([[0, 1]]) + self.vocabulary // 2 - 1
        told = self._forward({"input_ids": tokens, "position_ids": np.array([[0, 1]])})[1]
        return np.allclose(told, self._forward({"input_ids": tokens})[1], atol=1e-3)

    @property
    def stride(self) -> int:
        """How many columns to give `extend` at once."""
        if self._recurrent:
            return 1
        return max(1, min(_TOKENS, _LOGITS // (4 * self.vocabulary)) // len(self._mask))

    def begin(self, prompts: Sequence[Sequence[int]]) -> np.ndarray:
        """A row for each prompt, padded on the left. Returns the logits after each."""
        width = max(map(len, prompts))
        tokens = np.array([[0] * (width - len(prompt)) + list(prompt) for prompt in prompts])
        real = np.arange(width, 0, -1) <= np.array([len(prompt) for prompt in prompts])[:, None]
        self._past, self._mask = None, real[:, :0]
        last_only = {"logits_to_keep": 1} if "logits_to_keep" in self._takes else {}
        stride = max(1, _TOKENS // len(prompts)) if last_only else self.stride
        stride = width if self._recurrent else stride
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
        real = np.broadcast_to(real, tokens.shape)
        self._mask = np.hstack([self._mask, real])
        inputs = {"input_ids": tokens} | ({} if self._recurrent else {"attention_mask": self._mask})
        if not self._mask[:, 0].all():
            inputs["position_ids"] = np.maximum(self._mask.cumsum(1) - 1, 0)[:, -tokens.shape[1] :]
        options[self._cache] = self._past
        self._past, logits = self._forward(inputs, **options)
        self.count(int(real.sum()))
        if not hasattr(self._past, "reorder_cache"):
            raise TypeError(
                f"{type(self.module).__name__} returns no standard cache. If it is a causal model, "
                "wrap it in a PythonModel"
            )
        if logits.shape[-1] != self.vocabulary:
            raise ValueError(
                f"the model gives {logits.shape[-1]} logits, but its config has vocab_size = "
                f"{self.vocabulary}"
            )
        return logits

    def _forward(self, inputs: dict[str, np.ndarray], **options: Any) -> tuple[Any, np.ndarray]:
        import torch

        with _reporting(), _evaluating(self.module), torch.no_grad():
            for name, array in inputs.items():
                options[name] = torch.tensor(array, dtype=torch.long, device=self.module.device)
            found = self.module(**options, use_cache=True, return_dict=True)
            return found.get(self._cache), found.logits.float().cpu().numpy()


def _arguments(module: Any) -> Container[str]:
    # torch.compile and PEFT hide the model's signature behind their own.
    module = getattr(module, "_orig_mod", module)
    module = module.get_base_model() if hasattr(module, "get_base_model") else module
    return inspect.signature(type(module).forward).parameters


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
