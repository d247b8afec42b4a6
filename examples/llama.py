"""A Llama-style transformer in JAX, one token at a time with a cache, and its GGUF reader."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

MATRICES = "attn_q", "attn_k", "attn_v", "attn_output", "ffn_gate", "ffn_up", "ffn_down"
NORMS = "attn_norm", "ffn_norm"


class Weights(NamedTuple):
    """A matrix has a row for each output, and `layers` are stacked along a first axis.

    `frequencies` has the angle that each pair of a head's coordinates turns by at each position.
    """

    embedding: Array
    layers: dict[str, Array]
    norm: Array
    output: Array
    frequencies: Array
    epsilon: float


def read(path: str, quantisation: str | None = None) -> Weights:
    """The weights in float32, after rounding the layers' matrices to a GGUF type such as "Q4_0"."""
    import gguf

    reader = gguf.GGUFReader(path)
    tensors = {tensor.name: tensor for tensor in reader.tensors}

    def setting(name: str) -> Any:
        return reader.fields[name].contents()

    def tensor(name: str, rounded: bool = False) -> np.ndarray:
        values = gguf.dequantize(
            tensors[f"{name}.weight"].data, tensors[f"{name}.weight"].tensor_type
        )
        if rounded and quantisation:
            kind = gguf.GGMLQuantizationType[quantisation]
            values = gguf.dequantize(gguf.quantize(values, kind), kind)
        return values

    if (architecture := setting("general.architecture")) != "llama":
        raise ValueError(f"{path} holds a {architecture} model, not a llama model")
    blocks = range(setting("llama.block_count"))
    layers = {
        name: jnp.asarray(np.stack([tensor(f"blk.{i}.{name}", name in MATRICES) for i in blocks]))
        for name in MATRICES + NORMS
    }
    known = {f"blk.{i}.{name}" for i in blocks for name in layers}
    known |= {"token_embd", "output_norm", "output"}
    unknown = sorted(tensors.keys() - {f"{name}.weight" for name in known})
    if unknown := unknown + [name for name in reader.fields if ".rope.scal" in name]:
        raise ValueError(f"{path} has {unknown[0]}, which this small reader does not implement")
    embedding = jnp.asarray(tensor("token_embd"))
    head = embedding.shape[1] // setting("llama.attention.head_count")
    return Weights(
        embedding,
        layers,
        jnp.asarray(tensor("output_norm")),
        jnp.asarray(tensor("output")) if "output.weight" in tensors else embedding,
        jnp.asarray(setting("llama.rope.freq_base") ** -(np.arange(0, head, 2) / head), float),
        setting("llama.attention.layer_norm_rms_epsilon"),
    )


def forward(weights: Weights, cache: Array, token: Array, position: Array) -> tuple[Array, Array]:
    """The cache with `token` at `position`, and the logits of the token after it.

    The cache has the shape (layers, 2, positions, key heads, head size): keys, then values.
    """
    length, groups, head = cache.shape[2:]
    angles = position * weights.frequencies[None]

    def normalise(x: Array, scale: Array) -> Array:
        return x * lax.rsqrt((x * x).mean() + weights.epsilon) * scale

    def rotate(x: Array) -> Array:
        # GGUF orders a head's coordinates so that neighbours turn together.
        even, odd = x.reshape(-1, head // 2, 2).transpose(2, 0, 1)
        cos, sin = jnp.cos(angles), jnp.sin(angles)
        return jnp.stack([even * cos - odd * sin, even * sin + odd * cos], axis=-1)

    def layer(x: Array, own: tuple[dict[str, Array], Array]) -> tuple[Array, Array]:
        w, past = own
        h = normalise(x, w["attn_norm"])
        query = rotate(w["attn_q"] @ h).reshape(groups, -1, head)
        new = jnp.stack([rotate(w["attn_k"] @ h).ravel(), w["attn_v"] @ h])
        past = lax.dynamic_update_index_in_dim(past, new.reshape(2, groups, head), position, 1)
        scores = jnp.einsum("gqd,tgd->gqt", query, past[0]) / head**0.5
        seen = jnp.arange(length)[None, None] <= position
        attention = jax.nn.softmax(jnp.where(seen, scores, -jnp.inf))
        x += w["attn_output"] @ jnp.einsum("gqt,tgd->gqd", attention, past[1]).ravel()
        h = normalise(x, w["ffn_norm"])
        return x + w["ffn_down"] @ (jax.nn.silu(w["ffn_gate"] @ h) * (w["ffn_up"] @ h)), past

    x, cache = lax.scan(layer, weights.embedding[token], (weights.layers, cache))
    return cache, weights.output @ normalise(x, weights.norm)


def prefill(weights: Weights, tokens: Sequence[int], length: int) -> Array:
    """A cache for `length` positions, of which the first hold `tokens`."""
    (layers, width, _), head = weights.layers["attn_k"].shape, 2 * len(weights.frequencies)
    cache = jnp.zeros((layers, 2, length, width // head, head))
    for position, token in enumerate(tokens):
        cache, _ = _forward(weights, cache, token, position)
    return cache


_forward = jax.jit(forward)
