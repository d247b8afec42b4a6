"""A language model against a copy with rounded weights: the estimators, and plain transformers.

Plain transformers is one `generate` and one scoring pass, on as many paths as the estimator took.
Times are CPU seconds on one thread. It needs the extra `transformers`.

Usage: python benchmarks/changed_copy.py [--model NAME] [--n 16] [--eps 0.05] [--bits 8]
"""

import argparse
import copy
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import torch

import prefixsim_jax as ps


def rounded(module: Any, bits: int) -> Any:
    module = copy.deepcopy(module)
    for weight in module.state_dict().values():
        if weight.ndim == 2:
            step = weight.abs().amax(0) / (2 ** (bits - 1) - 1)
            weight.copy_((weight / step).round() * step)
    return module


@torch.no_grad()
def by_hand(mu: Any, tau: Any, paths: int) -> float:
    """The distance, with no interval, in batches as large as ours."""
    excess, start = [], len(mu.prompt)
    for prompts in torch.tensor([mu.prompt] * paths).split(mu.batch_size):
        drawn = mu.module.generate(
            prompts,
            attention_mask=torch.ones_like(prompts),
            do_sample=True,
            top_k=0,
            max_new_tokens=mu.n,
            pad_token_id=mu.end,
            output_logits=True,
            return_dict_in_generate=True,
        )
        x = drawn.sequences[:, start:]
        scored = tau.module(drawn.sequences[:, :-1], logits_to_keep=x.shape[1]).logits.unbind(1)
        log_ratio, going = torch.zeros(len(x)), torch.ones(len(x), dtype=torch.bool)
        for token, *both in zip(x.T, drawn.logits, scored, strict=True):
            own, other = (z.log_softmax(1).gather(1, token[:, None])[:, 0] for z in both)
            log_ratio += going * (other - own)
            going &= token != mu.end
        excess.append((1 - log_ratio.exp()).clamp(min=0))
    return torch.cat(excess).mean().item()


def timed(job: Callable[[], Any]) -> tuple[Any, float]:
    start = time.process_time()
    return job(), time.process_time() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", default="distilbert/distilgpt2")
    parser.add_argument("--prompt", default="The best way to learn a language is")
    parser.add_argument("--n", type=int, default=16)
    parser.add_argument("--eps", type=float, default=0.05)
    parser.add_argument("--bits", type=int, default=8)
    options = parser.parse_args()
    torch.set_num_threads(1)
    torch.manual_seed(0)
    mu = ps.from_transformers(options.model, options.prompt, options.n)
    tau = ps.from_transformers(rounded(mu.module, options.bits), mu.prompt, options.n)
    by_hand(mu, tau, 1)  # Pages the weights in.

    print("| call | result | paths | model tokens | s | by hand, s | its distance |")
    print("|---|---|--:|--:|--:|--:|--:|")
    for estimator in ps.estimate_tv, ps.estimate_kl:
        found, ours = timed(partial(estimator, jax.random.key(0), mu, tau, options.eps))
        paths = found.samples + getattr(found, "scouts", 0)
        distance, theirs = timed(partial(by_hand, mu, tau, paths))
        print(
            f"| `{estimator.__name__}` | {found.value:.3f} [{found.low:.3f}, {found.high:.3f}] "
            f"| {paths} | {found.model_tokens:,} | {ours:.1f} | {theirs:.1f} | {distance:.3f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
