"""`ps.audit` on real `generate` settings, beside Model Equality Testing; and its time and memory.

Usage: python benchmarks/generate.py settings [--runs 3]
       python benchmarks/generate.py time
       python benchmarks/generate.py memory --tokens 10000

The first two need the extra `transformers`. The rival is used if `model-equality-testing` is there.
"""

import argparse
import contextlib
import importlib.util
import io
import resource
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

import prefixsim_jax as ps

NAME, PROMPT, ROWS, N = "distilbert/distilgpt2", "Once upon a time", 32, 32
SETTINGS: dict[str, dict[str, Any]] = {
    "top_k=0, which is right": {"top_k": 0},
    "the defaults, with top-k 50": {},
    "temperature 0.9": {"top_k": 0, "temperature": 0.9},
    "top-p 0.95": {"top_k": 0, "top_p": 0.95},
    "min-p 0.05": {"top_k": 0, "min_p": 0.05},
    "repetition penalty 1.02": {"top_k": 0, "repetition_penalty": 1.02},
}


def generate(lm: Any, seed: int, **settings: Any) -> np.ndarray:
    import torch

    torch.manual_seed(seed)
    prompts = torch.tensor([lm.prompt] * ROWS)
    options = {"do_sample": True, "max_new_tokens": N, "pad_token_id": lm.end} | settings
    output = lm.module.generate(prompts, attention_mask=torch.ones_like(prompts), **options)
    return output[:, len(lm.prompt) :].numpy()


def rival_rejects(x: np.ndarray, reference: np.ndarray) -> bool:
    """Its permutation test with the Hamming kernel, on token ids, at the same error rate."""
    from model_equality_testing.algorithm import run_two_sample_test
    from model_equality_testing.distribution import CompletionSample

    pair = (CompletionSample(np.zeros(len(rows), int), rows, m=1) for rows in (x, reference))
    with contextlib.redirect_stderr(io.StringIO()):
        p, _ = run_two_sample_test(
            *pair, pvalue_type="permutation_pvalue", stat_type="mmd_hamming", b=1000
        )
    return bool(p < 0.01)


def is_named(found: ps.Audit, options: dict[str, Any]) -> bool:
    """Whether just the settings that are in force are named, with ranges that cover them."""
    truth = {name.removesuffix("_penalty"): x for name, x in options.items() if x}
    return found.causes.keys() == truth.keys() and all(
        span and span[0] <= truth[name] <= span[1] for name, span in found.causes.items()
    )


def settings(runs: int) -> None:
    lm = ps.from_transformers(NAME, PROMPT, N)
    has_rival = importlib.util.find_spec("model_equality_testing") is not None
    references = [generate(lm, runs + seed, top_k=0) for seed in range(runs * has_rival)]
    print("| `generate` with | rejected | at, median | named | the rival rejected |")
    print("|---|--:|--:|--:|--:|")
    for name, options in SETTINGS.items():
        samples = [generate(lm, seed, **options) for seed in range(runs)]
        audits = [ps.audit(x, lm) for x in samples]
        at = np.median([found.rejected_at or np.inf for found in audits])
        rival = sum(map(rival_rejects, samples, references)) if has_rival else "not run"
        rejected = sum(found.rejected for found in audits)
        named = sum(is_named(found, {"top_k": 50} | options) for found in audits)
        print(f"| {name} | {rejected} of {runs} | {at:.0f} | {named} | {rival} |", flush=True)


def timing() -> None:
    lm = ps.from_transformers(NAME, PROMPT, N)
    x = np.vstack([generate(lm, seed, top_k=0, min_new_tokens=N) for seed in range(2)])
    forward, teacher_forced = [0.0], lm.teacher_forced

    def timed(*arguments: Any) -> Iterator[np.ndarray]:
        columns = teacher_forced(*arguments)
        while True:
            forward[0] -= time.perf_counter()
            logits = next(columns)
            forward[0] += time.perf_counter()
            yield logits

    lm.teacher_forced = timed  # type: ignore[method-assign]
    for _ in range(3):
        forward[0], start = 0, time.perf_counter()
        tokens = ps.audit(x, lm).tokens
        ours = time.perf_counter() - start - forward[0]
        print(f"{tokens} tokens: forward pass {forward[0]:.2f} s, arithmetic {ours:.2f} s")


def memory(tokens: int, vocabulary: int = 150_000) -> None:
    logits, rng = -1.3 * np.log1p(np.arange(vocabulary, dtype=np.float32)), np.random.default_rng(0)
    sums = np.exp(logits, dtype=float).cumsum()

    class Model(ps.PythonModel):
        def teacher_forced(self, x: np.ndarray, *_: Any) -> Iterator[np.ndarray]:  # type: ignore[override]
            return (np.tile(logits, (len(x), 1)) for _ in range(N))

    rows = (sums.searchsorted(rng.random(N) * sums[-1]) for _ in range(tokens // N))
    found = ps.audit(rows, Model(np.zeros_like, N, vocabulary))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"{found!r}: the process peaked at {peak:.0f} MiB")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["settings", "time", "memory"])
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--tokens", type=int, default=10_000)
    args = parser.parse_args()
    if args.what == "settings":
        settings(args.runs)
    elif args.what == "time":
        timing()
    else:
        memory(args.tokens)


if __name__ == "__main__":
    main()
