"""The transformer of the SmolLM2 example on tiny random weights, against one without a cache."""

import jax
import numpy as np
import pytest
from scipy import special

LAYERS, WIDTH, HEADS, GROUPS, HEAD, VOCABULARY = 2, 32, 4, 2, 8, 64
BASE, EPSILON, PROMPT = 100.0, 1e-5, (3, 1, 4)


@pytest.fixture
def weights(example):
    llama, rng = example("llama"), np.random.default_rng(0)

    def normal(*shape):
        return (rng.normal(size=shape) / 4).astype(np.float32)

    rows = dict.fromkeys(llama.MATRICES, WIDTH) | dict.fromkeys(["attn_k", "attn_v"], GROUPS * HEAD)
    layers = {name: normal(LAYERS, count, WIDTH) for name, count in rows.items()}
    layers |= {name: 1 + normal(LAYERS, WIDTH) for name in llama.NORMS}
    embedding, turns = normal(VOCABULARY, WIDTH), BASE ** -(np.arange(0, HEAD, 2) / HEAD)
    return llama.Weights(embedding, layers, 1 + normal(WIDTH), embedding, turns, EPSILON)


def all_logits(weights, tokens):
    """Every position at once, with the rotations as complex products."""
    x, length = weights.embedding[tokens].astype(float), len(tokens)
    turns = np.exp(1j * np.arange(length)[:, None, None] * weights.frequencies)

    def norm(x, scale):
        return x / np.sqrt((x**2).mean(1, keepdims=True) + EPSILON) * scale

    for i in range(LAYERS):
        w = {name: stacked[i] for name, stacked in weights.layers.items()}
        h = norm(x, w["attn_norm"])
        q, k, v = ((h @ w[f"attn_{c}"].T).reshape(length, -1, HEAD) for c in "qkv")
        k, v = (each.repeat(HEADS // GROUPS, axis=1) for each in (k, v))
        scores = np.einsum(
            "shd,thd->hst", q.view(complex) * turns, (k.view(complex) * turns).conj()
        )
        scores = np.where(np.tri(length), scores.real / HEAD**0.5, -np.inf)
        mixed = np.einsum("hst,thd->shd", special.softmax(scores, 2), v)
        x = x + mixed.reshape(length, -1) @ w["attn_output"].T
        gate, up = (norm(x, w["ffn_norm"]) @ w[name].T for name in ("ffn_gate", "ffn_up"))
        x = x + (gate * special.expit(gate) * up) @ w["ffn_down"].T
    return norm(x, weights.norm) @ weights.output.T


@pytest.mark.slow
def test_the_cached_model_and_its_variants(example, weights):
    smollm2 = example("smollm2")
    x = np.random.default_rng(1).integers(VOCABULARY, size=(16, smollm2.N))
    logits = np.stack([all_logits(weights, [*PROMPT, *row])[len(PROMPT) - 1 : -1] for row in x])
    top = np.where(np.argsort(np.argsort(-logits)) < smollm2.TOP, logits, -np.inf)
    for settings, expected in [
        ((1.0, False), logits),
        ((0.9, False), logits / 0.9),
        ((1.0, True), top),
    ]:
        logs = np.take_along_axis(special.log_softmax(expected, 2), x[..., None], 2).sum((1, 2))
        found = smollm2.language_model(weights, PROMPT, *settings).log_prob(x)
        np.testing.assert_allclose(found, logs, rtol=1e-4)


def test_a_gguf_file_is_read_back(example, weights, tmp_path):
    gguf, llama = pytest.importorskip("gguf"), example("llama")
    writer = gguf.GGUFWriter(tmp_path / "tiny.gguf", "llama")
    writer.add_block_count(LAYERS)
    writer.add_head_count(HEADS)
    writer.add_rope_freq_base(BASE)
    writer.add_layer_norm_rms_eps(EPSILON)
    writer.add_tensor("token_embd.weight", weights.embedding)
    writer.add_tensor("output_norm.weight", weights.norm)
    for name, stacked in weights.layers.items():
        for i, tensor in enumerate(stacked):
            writer.add_tensor(f"blk.{i}.{name}.weight", tensor)
    writer.write_header_to_file()
    writer.write_kv_data_to_file()
    writer.write_tensors_to_file()
    writer.close()

    read = llama.read(tmp_path / "tiny.gguf")
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, rtol=1e-6), read, weights)
    coarse = np.asarray(llama.read(tmp_path / "tiny.gguf", "Q4_0").layers["ffn_up"])
    assert len(np.unique(coarse[0, 0])) <= 16
    assert 0 < np.abs(coarse - weights.layers["ffn_up"]).mean() < 0.03
