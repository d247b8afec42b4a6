"""`from_transformers`, against uncached passes of one row at a time, and exact sums over them."""

import copy
import itertools
import subprocess
import sys
import tracemalloc
from importlib import import_module

import numpy as np
import pytest
from scipy import special

import prefixsim_jax as ps
from prefixsim_jax.distributions import kv_cache

pytestmark = pytest.mark.slow
needs_extra = pytest.mark.needs("torch", "transformers")

V, PROMPT = 5, [3, 2, 4]
STRINGS = np.array(list(itertools.product(range(V), repeat=3)))
# Each interval misses, and each sampler that is right is rejected, at most this often.
ALPHA = 1e-6


def tiny(kind="gpt2", seed=0, **options):
    torch, transformers = import_module("torch"), import_module("transformers")
    torch.manual_seed(seed)
    sizes = {"hidden_size": 16, "num_hidden_layers": 2, "num_attention_heads": 2}
    sizes |= {"num_key_value_heads": 2, "intermediate_size": 16, "max_position_embeddings": 16}
    tokens = {"vocab_size": V, "bos_token_id": 0, "eos_token_id": None, "pad_token_id": 0}
    config = transformers.AutoConfig.for_model(
        kind, **sizes | tokens | {"initializer_range": 0.3} | options
    )
    return transformers.AutoModelForCausalLM.from_config(config).eval()


def plain(module, prompt, row):
    """The logits before each token of `row`."""
    ids = import_module("torch").tensor([[*prompt, *row[:-1]]])
    return module(ids, use_cache=False).logits[0, len(prompt) - 1 :].detach().double().numpy()


def exact(module, ends=(), temperature=1):
    masses = np.ones(len(STRINGS))
    for i, row in enumerate(STRINGS):
        laws = special.softmax(plain(module, PROMPT, row) / temperature, 1)
        for depth, token in enumerate(row):
            masses[i] *= token == min(ends) if set(row[:depth]) & set(ends) else laws[depth, token]
    return masses


def passes(module):
    """A list that gains the inputs of each forward pass."""
    seen = []
    module.register_forward_pre_hook(lambda _, __, inputs: seen.append(inputs), with_kwargs=True)
    return seen


def columns(model, x, lengths, prompts=None):
    return np.stack(list(model.teacher_forced(x, np.array(lengths), prompts)), 1)


def assert_teacher_forced(module, prompts, lengths, atol=1e-4):
    x = np.random.default_rng(0).integers(2, V, size=(len(prompts), max(lengths)))
    found = columns(ps.from_transformers(module, n=1), x, lengths, prompts)
    assert found.dtype == np.float32
    for logits, prompt, row, length in zip(found, prompts, x, lengths, strict=True):
        if length:
            expected = plain(module, prompt, row[:length])
            np.testing.assert_allclose(logits[:length], expected, atol=atol)


@needs_extra
@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("gpt2", {}),
        ("llama", {}),
        ("gemma2", {"sliding_window": 3, "head_dim": 8}),
        ("bloom", {}),
        ("bart", {"decoder_layers": 1, "decoder_attention_heads": 2, "decoder_ffn_dim": 8}),
        ("roberta", {"is_decoder": True}),
        ("mamba", {}),
    ],
)
def test_rows_of_any_length_after_prompts_of_any_length(kind, options, monkeypatch):
    monkeypatch.setattr(kv_cache, "_TOKENS", 12)
    prompts = [[2], [3, 4, 2, 2, 3, 4], [2], [4, 4], [3]]
    assert_teacher_forced(tiny(kind, **options), prompts, [8, 3, 5, 1, 0])


@needs_extra
def test_the_context_may_be_filled_and_not_passed():
    module = tiny()
    assert_teacher_forced(module, [[2] * 15, [3]], [2, 16])
    assert ps.from_transformers(module, PROMPT).n == 14
    with pytest.raises(ValueError, match=r"3 tokens and 15 new ones do not fit .* of 16"):
        ps.from_transformers(module, PROMPT, 15)
    with pytest.raises(ValueError, match="15 tokens and 3 new ones do not fit"):
        columns(ps.from_transformers(module), STRINGS[:2], [3, 3], [[2], [2] * 15])


@needs_extra
def test_teacher_forcing_takes_few_passes_and_bounded_memory():
    module = tiny(vocab_size=2**16, max_position_embeddings=256)
    model, seen = ps.from_transformers(module, PROMPT), passes(module)
    tracemalloc.start()
    for _ in model.teacher_forced(np.zeros((8, 200), int), np.full(8, 200)):
        pass
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    # All the logits together take 400 MB. Those of 256 tokens take 64 MB.
    shapes = [inputs["input_ids"].shape for inputs in seen]
    assert shapes == [(1, 3), *[(8, 32)] * 6, (8, 7)]
    assert peak < 2**24
    assert model.model_tokens == 3 + 8 * 199


@needs_extra
@pytest.mark.parametrize("ends", [[], [2], [4, 1]])
def test_masses_and_draws_with_end_tokens(ends, key, fits):
    module = tiny(eos_token_id=ends or None)
    for temperature in 1, 2:
        model = ps.with_sampling(ps.from_transformers(module, PROMPT, 3), temperature)
        masses = exact(module, ends, temperature)
        np.testing.assert_allclose(np.exp(model.log_prob(STRINGS)), masses, rtol=1e-4)
        x, logs = model.sample_and_log_prob(key, 4000)
        np.testing.assert_allclose(np.exp(logs), masses[x @ [25, 5, 1]], rtol=1e-4)
        assert fits(np.bincount(x @ [25, 5, 1], minlength=125), masses)


@needs_extra
@pytest.mark.parametrize("shared", [False, True])
def test_estimates_cover_the_truth_and_count_each_token_once(shared, key):
    first = tiny(eos_token_id=[1, 4])
    second = first if shared else tiny(seed=1, eos_token_id=[1, 4])
    mu = ps.from_transformers(first, PROMPT, 3)
    tau = ps.with_sampling(mu if shared else ps.from_transformers(second, PROMPT, 3), 1.5)
    p, q = exact(first, [1, 4]), exact(second, [1, 4], 1.5)
    logs = [passes(module) for module in {first, second}]
    for estimator, truth in (
        (ps.estimate_tv, np.abs(p - q).sum() / 2),
        (ps.estimate_kl, special.rel_entr(p, q).sum() / np.log(2)),
    ):
        found = estimator(key, mu, tau, eps=0.05, alpha=ALPHA)
        assert found.low <= truth <= found.high <= found.low + 0.1001
        read = [inputs["input_ids"].shape for seen in logs for inputs in seen]
        assert found.model_tokens == sum(map(np.prod, read))
        assert f"model_tokens={found.model_tokens}" in repr(found)
        # With a cache, only the prompt is read several tokens at a time, and once for a batch.
        assert {shape for shape in read if shape[1] > 1} == {(1, 3)}
        assert len(read) <= 6 * (found.samples // 128 + 2)
        for seen in logs:
            seen.clear()


@needs_extra
@pytest.mark.parametrize("pad", [0, 4])
def test_an_audit_of_generate_reads_past_neither_end_token_nor_into_the_padding(pad):
    torch, module = import_module("torch"), tiny(eos_token_id=[4, 1], pad_token_id=pad)
    settings = {"do_sample": True, "temperature": 2.0, "repetition_penalty": 1.5}
    rows = [
        module.generate(torch.tensor([prompt] * 200), max_new_tokens=6, **settings)[
            :, len(prompt) :
        ]
        for prompt in ([2], PROMPT)
    ]
    rows = [row for pair in zip(*rows, strict=True) for row in pair]
    model, own = ps.from_transformers(module, n=6), [[2], PROMPT] * 200
    found = ps.audit(rows, ps.with_sampling(model, 2.0, repetition=1.5), ALPHA, prompts=own)
    assert not found.rejected
    drawn = [next((i + 1 for i, t in enumerate(row) if t in (1, 4)), len(row)) for row in rows]
    assert found.tokens == sum(drawn) < sum(map(len, rows))
    assert found.tokens - 400 < found.model_tokens == model.model_tokens < found.tokens
    assert ps.audit(rows, model, ALPHA, prompts=own).rejected
    assert ps.audit([[1, 2]], model).rejected


@needs_extra
def test_the_other_estimators_take_it(key):
    model, p = ps.from_transformers(tiny(), PROMPT, 3), exact(tiny())
    uniform = ps.TokenModel(lambda *_: ((), np.zeros(V)), (), (), 3, V)
    distance = np.abs(p - 1 / 125).sum() / 2
    assert distance > 0.3
    decision = ps.decide_tv(key, model, uniform, 0.1, 0.3, ALPHA)
    assert decision.far
    assert decision.model_tokens > 0
    for found in (
        ps.estimate_tv(key, ps.BinomialOracle(uniform), model, 0.1, ALPHA),
        ps.estimate_plain_tv(key, model, uniform, 0.1, ALPHA),
        ps.estimate_plain_tv(key, uniform, model, 0.1, ALPHA),
    ):
        assert found.low <= distance <= found.high <= found.low + 0.2001
    assert ps.estimate_tv(key, uniform, uniform, 0.2).model_tokens is None


@needs_extra
def test_dropout_is_off_and_each_mode_is_restored():
    module = tiny(resid_pdrop=0.5)
    masses = exact(module)
    module.train().lm_head.eval()
    found = ps.from_transformers(module, PROMPT, 3).log_prob(STRINGS)
    np.testing.assert_allclose(np.exp(found), masses, rtol=1e-4)
    assert [part for part in module.modules() if not part.training] == [module.lm_head]


@needs_extra
def test_bfloat16_is_near_float32_and_at_no_distance_from_itself(key):
    narrow = tiny("llama").bfloat16()
    assert_teacher_forced(narrow, [[2], PROMPT], [5, 3], atol=0.1)
    model = ps.from_transformers(narrow, PROMPT, 10)
    x, logs = model.sample_and_log_prob(key, 200)
    np.testing.assert_array_equal(model.log_prob(x), logs)
    wide = ps.from_transformers(copy.deepcopy(narrow).float(), PROMPT, 10)
    assert 0 < np.abs(wide.log_prob(x) - logs).mean() < 0.1


@needs_extra
def test_inputs_go_to_the_device_of_the_model():
    module = tiny().to("meta")
    seen = passes(module)
    with pytest.raises(ps.SamplerError, match="meta"):
        ps.from_transformers(module, PROMPT, 3).log_prob(STRINGS)
    assert {seen[0][name].device.type for name in ("input_ids", "attention_mask")} == {"meta"}


@needs_extra
def test_a_failure_keeps_the_estimate_and_its_cost(key):
    module = tiny()
    mu, tau = (ps.from_transformers(each, PROMPT, 3) for each in (tiny(seed=1), module))

    def spoil(_):
        module.lm_head.weight.data[0] = np.nan

    with pytest.raises(ps.PartialEstimateError, match="logits hold NaN") as failure:
        ps.estimate_tv(key, mu, tau, eps=0.01, progress=spoil)
    assert failure.value.estimate.samples == 128
    assert failure.value.estimate.model_tokens == mu.model_tokens + tau.model_tokens
    with pytest.raises(ps.SamplerError, match="logits hold NaN"):
        columns(tau, STRINGS[:2], [3, 3])


@needs_extra
def test_a_folder_without_a_tokenizer_takes_ids(tmp_path):
    tiny().bfloat16().save_pretrained(tmp_path)
    model = ps.from_transformers(tmp_path, import_module("torch").tensor([PROMPT]), 3)
    assert (model.prompt, model.tokenizer, model.module.dtype.itemsize) == ((3, 2, 4), None, 4)
    assert ps.from_transformers(tmp_path).prompt == (0,)
    with pytest.raises(ValueError, match="no tokenizer was found"):
        ps.from_transformers(tmp_path, "Hello")


@needs_extra
@pytest.mark.parametrize(
    ("make", "prompt", "error", "message"),
    [
        (lambda: tiny().transformer, PROMPT, TypeError, "needs a causal language model"),
        (lambda: tiny("bert"), PROMPT, TypeError, "returns no standard cache"),
        (lambda: tiny(bos_token_id=None), "", ValueError, "no start token"),
        (tiny, [V], ValueError, "token id from 0 to 4, got 5"),
        (tiny, ["two", "texts"], TypeError, "each token of a prompt"),
        (tiny, None, TypeError, "text or token ids"),
    ],
)
def test_bad_input_is_named(make, prompt, error, message):
    with pytest.raises(error, match=message):
        ps.from_transformers(make(), prompt, 3).log_prob(STRINGS)


@needs_extra
def test_distilgpt2_by_name_is_greedy_as_generate_is(key):
    model = ps.from_transformers("distilbert/distilgpt2", "Hello there", 8)
    assert (model.prompt, model.ends, model.context) == ((15496, 612), (50256,), 1024)
    assert_teacher_forced(model.module, [[15496, 612, 11], [464]], [2, 4], atol=1e-3)
    inputs = model.tokenizer("Hello there", return_tensors="pt")
    written = model.module.generate(**inputs, max_new_tokens=8, repetition_penalty=1.1)
    x, logs = ps.with_sampling(model, 0, repetition=1.1).sample_and_log_prob(key, 2)
    assert x.tolist() == [written[0, 2:].tolist()] * 2
    assert logs.tolist() == [0, 0]


@needs_extra
def test_distilgpt2_is_audited_with_the_hidden_top_k_of_generate():
    import_module("torch").manual_seed(0)
    model = ps.from_transformers("distilbert/distilgpt2", "Hello there", 16)
    inputs = model.tokenizer(["Hello there"] * 16, return_tensors="pt")
    x = model.module.generate(**inputs, do_sample=True, max_new_tokens=16)[:, 2:]
    assert not ps.audit(x, ps.with_sampling(model, top_k=50), ALPHA).rejected
    # A token lies past rank 50 about one time in five, so a pass has a chance below 1e-6.
    assert ps.audit(x, model).rejected


def test_the_library_does_not_import_torch_and_names_the_missing_extra():
    program = """
import sys
import prefixsim_jax as ps
assert not {"torch", "transformers"} & set(sys.modules)
sys.modules["torch"] = None
ps.from_transformers("distilbert/distilgpt2", "Hello", 4)
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert "pip install '.[transformers]'" in done.stderr.splitlines()[-1]
