"""A causal language model of Hugging Face's transformers, as a `PythonModel`."""

import os
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from prefixsim_jax import checks
from prefixsim_jax.chunking import MEMORY
from prefixsim_jax.distributions.kv_cache import CachedRows
from prefixsim_jax.distributions.python import Memo, PythonModel, refuse_invalid

Prompt = str | Sequence[int]
# More paths at once make a token no cheaper on a processor, and overshoot a short run.
_FULL_BATCH = 128


def from_transformers(
    model_or_name: Any, prompt: Prompt = "", n: int | None = None, *, tokenizer: Any = None
) -> "TransformersModel":
    """The law of the n tokens that a transformers model writes after a prompt.

    It is the model's own law: of its `generation_config`, only the end tokens are used. Add a
    temperature or a cut with `with_sampling`. It needs the extra `transformers`.

    Args:
        model_or_name: a causal language model, which runs on its own device and in its own
            precision, without dropout. Or a name on the Hub or a folder, to load in float32.
        prompt: text, or token ids. No chat template is applied. An empty prompt stands for the
            model's start token.
        n: the most new tokens. By default, all that fit in the model's context.
        tokenizer: encodes the text. By default it is loaded from where the model was.
    """
    try:
        import torch
        import transformers
    except ImportError as error:
        raise ImportError(
            f"from_transformers needs torch and transformers ({error}): install the extra, with "
            "pip install '.[transformers]' in a clone of prefixsim-jax"
        ) from error
    module = model_or_name
    if isinstance(module, str | os.PathLike):
        module = transformers.AutoModelForCausalLM.from_pretrained(
            os.fspath(module), dtype=torch.float32, trust_remote_code=False
        )
    if not isinstance(module, torch.nn.Module) or not hasattr(module, "generate"):
        raise TypeError(
            "from_transformers needs a causal language model, such as AutoModelForCausalLM loads, "
            f"or its name or folder; got {type(module).__name__}"
        )
    if module.config.is_encoder_decoder:
        raise TypeError(f"{type(module).__name__} has an encoder, so it is no causal model")
    return TransformersModel(module, prompt, n, tokenizer)


class TransformersModel(PythonModel):
    """What `from_transformers` returns.

    Attributes:
        module: the transformers model.
        prompt: the prompt's token ids.
        context: the most tokens that the model reads, or None if it states no limit.
        end: the lowest of the model's end tokens. It pads a string after any of them.
        batch_size: the most paths that the estimators give it at once. Raise it on a large GPU.
        model_tokens: the tokens that it has read so far, prompts included and padding not.
    """

    model_tokens: int

    def __init__(self, module: Any, prompt: Prompt, n: int | None, tokenizer: Any) -> None:
        config = module.config.get_text_config()
        self.module, self.vocabulary = module, checks.vocabulary(config.vocab_size)
        self.context, self.model_tokens = _context(config), 0
        if tokenizer is not None:
            self.tokenizer = tokenizer
        self.prompt = self.encode(prompt)
        if n is None and self.context is None:
            raise ValueError("this model states no limit to its context, so give n")
        room = max(1, (self.context or 0) + 1 - len(self.prompt))
        self.n = room if n is None else checks.positive_int(n, "n")
        self._check_fit(len(self.prompt), self.n)
        self._ends, self.pads = self._special("eos_token_id"), self._special("pad_token_id")
        self.end = min(self._ends, default=None)
        self.batch_size = _batch_size(module, len(self.prompt) + self.n)

    @property
    def ends(self) -> tuple[int, ...]:
        return self._ends

    @cached_property
    def tokenizer(self) -> Any:
        """The model's tokenizer, or None if there is none."""
        import transformers

        if not self.module.name_or_path:
            return None
        try:
            found = transformers.AutoTokenizer.from_pretrained(
                self.module.name_or_path, trust_remote_code=False
            )
        except (OSError, ValueError, TypeError, ImportError):
            return None
        # A folder without a tokenizer's files may load as one that has only special tokens.
        return found if len(found) > len(found.all_special_ids) + 1 else None

    def encode(self, prompt: Prompt) -> tuple[int, ...]:
        """The checked token ids of a prompt."""
        ids: Any = prompt
        if isinstance(prompt, str):
            if prompt and self.tokenizer is None:
                raise ValueError("no tokenizer was found: give tokenizer=, or the prompt as ids")
            ids = self.tokenizer.encode(prompt) if prompt else []
        ids = ids.tolist() if hasattr(ids, "tolist") else ids
        if not isinstance(ids, list | tuple | range):
            raise TypeError(f"a prompt must be text or token ids, got {type(prompt).__name__}")
        if len(ids) == 1 and isinstance(ids[0], list):
            ids = ids[0]  # A tokenizer's batch of one.
        ids = ids or self._special("bos_token_id")
        return tuple(checks.token_id(i, self.vocabulary, "each token of a prompt") for i in ids)

    def teacher_forced(
        self, x: np.ndarray, lengths: np.ndarray, prompts: Sequence[Prompt] | None = None
    ) -> Iterator[np.ndarray]:
        """As in `PythonModel`, in float32, from passes that each hold about 64 MB of logits."""
        x = np.asarray(x)
        before_end = (np.isin(x, self.ends).cumsum(1) == 0).sum(1)
        lengths = np.minimum(lengths, np.minimum(before_end + 1, x.shape[1]))
        ids = [self.prompt] * len(x) if prompts is None else [self.encode(p) for p in prompts]
        if len(ids) != len(x):
            raise ValueError(f"there are {len(ids)} prompts for {len(x)} rows")
        sizes = np.array([len(prompt) for prompt in ids], int)
        for size, length in zip(sizes, lengths, strict=True):
            self._check_fit(size, length)
        asked = np.flatnonzero(lengths > 0)
        groups = [asked] if len(asked) else []
        padded = sizes.max(initial=0) + lengths.max(initial=0) - 1
        if len(set(sizes)) > 1 and (padded > (self.context or padded) or not self._takes_padding):
            # Prompts of one length need no padding.
            groups = [asked[sizes[asked] == size] for size in np.unique(sizes[asked])]
        streams = [self._columns(x, lengths, ids, rows) for rows in groups]
        for depth in range(x.shape[1]):
            column = np.zeros((len(x), self.vocabulary), np.float32)
            for rows, logits in filter(None, (next(stream, None) for stream in streams)):
                column[rows] = logits
            column[depth >= lengths] = 0
            refuse_invalid(column, x[:, :depth])
            yield column

    def _columns(
        self, x: np.ndarray, lengths: np.ndarray, prompts: list[tuple[int, ...]], rows: np.ndarray
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """For each column, those of `rows` that are still in the batch, and their logits."""
        distinct: dict[tuple[int, ...], int] = {}
        parents = np.array([distinct.setdefault(prompts[row], len(distinct)) for row in rows])
        cached, done = self._cached(), 0
        yield rows, cached.begin([self._nonempty(prompt) for prompt in distinct])[parents]
        # A row's last token is not read, since nothing was drawn after it.
        while (going := lengths[rows] - 1 > done).any():
            cached.select(parents[going])
            rows, parents = rows[going], np.arange(going.sum())
            columns = np.arange(done, min(done + cached.stride, lengths[rows].max() - 1))
            real = columns < lengths[rows, None] - 1
            logits = cached.extend(np.where(real, x[rows[:, None], columns], 0), real)
            yield from ((rows, column) for column in logits.swapaxes(0, 1))
            done += len(columns)

    def _ask(self, prefixes: np.ndarray, memo: Memo) -> np.ndarray:
        if memo:
            parents = [memo["rows"][prefix[:-1].tobytes()] for prefix in prefixes]
            memo["cached"].select(np.array(parents))
            logits = memo["cached"].extend(prefixes[:, -1:])[:, 0]
        else:
            prompt, memo["cached"] = self._nonempty(self.prompt), self._cached()
            logits = memo["cached"].begin([[*prompt, *prefix] for prefix in prefixes.tolist()])
        memo["rows"] = {prefix.tobytes(): row for row, prefix in enumerate(prefixes)}
        return logits

    @cached_property
    def _takes_padding(self) -> bool:
        return self._cached().takes_padding()

    def _special(self, name: str) -> tuple[int, ...]:
        """A setting of the `generation_config`, which may be None, an id or a list of them."""
        ids = np.ravel(getattr(self.module.generation_config, name)).tolist()
        return tuple(sorted({i for i in ids if i is not None and 0 <= i < self.vocabulary}))

    def _cached(self) -> CachedRows:
        return CachedRows(self.module, self.vocabulary, self._count)

    def _count(self, tokens: int) -> None:
        self.model_tokens += tokens

    def _nonempty(self, prompt: tuple[int, ...]) -> tuple[int, ...]:
        if not prompt:
            raise ValueError("the prompt is empty, and the model has no start token")
        return prompt

    def _check_fit(self, prompt: int, length: int) -> None:
        if self.context and prompt + length - 1 > self.context:
            raise ValueError(
                f"a prompt of {prompt:,} tokens and {length:,} new ones do not fit in the model's "
                f"context of {self.context:,}"
            )


def _context(config: Any) -> int | None:
    rope = getattr(config, "rope_parameters", None) or {}
    if rope.get("rope_type") == "longrope":
        # Past this length it encodes the earlier positions anew, so it is no longer causal.
        return rope["original_max_position_embeddings"]
    limit = getattr(config, "max_position_embeddings", None) or getattr(config, "max_seq_len", 0)
    return limit if limit > 0 else None


def _batch_size(module: Any, tokens: int) -> int:
    """As many rows of that many tokens as fit in 256 MB, or in a quarter of the weights' size."""
    config = module.config.get_text_config()
    heads = getattr(config, "num_attention_heads", 1)
    width = (
        getattr(config, "hidden_size", 0) * getattr(config, "num_key_value_heads", heads) // heads
    )
    keys_and_values = 2 * getattr(config, "num_hidden_layers", 0) * width * module.dtype.itemsize
    room = max(MEMORY, module.get_memory_footprint() // 4)
    return max(1, min(_FULL_BATCH, room // (tokens * keys_and_values + 24 * config.vocab_size)))
