"""The time, dependent steps and samples of `estimate_tv`, beside the release, on JAX's own device.

Usage: python benchmarks/estimators.py [--repeats N] [JOB ...]

The input is two Markov chains by samples, with n = 64 and eps = 0.05. Samplers that really run
get n = 16 and eps = 0.1. Each job is a new process.
"""

import argparse
import json
import sys
import time
from statistics import median
from typing import Any

KEYS = 40
JOBS = ["loop", "vmap", "sampler"]


def dependent_steps(jaxpr: Any) -> int:
    """The loop iterations in a program. A loop of unknown length counts once."""
    import jax.extend

    total = 0
    for equation in jaxpr.eqns:
        inner = [dependent_steps(j) for j in jax.extend.core.jaxprs_in_params(equation.params)]
        if equation.primitive.name in ("scan", "while"):
            total += equation.params.get("length", 1) * max(1, *inner)
        else:
            total += max(inner, default=0)
    return total


def sampler_calls() -> dict[str, float]:
    """How often a user's sampler is called, one call after another. A call serves many samples."""
    import jax

    import prefixsim_jax as ps

    calls: list[None] = []

    def chain(p: float) -> Any:
        def sample(key: Any, prefix: Any, length: Any) -> Any:
            jax.debug.callback(lambda: calls.append(None))
            chance = jax.numpy.where(prefix[length - 1] == 1, 1 - p, p)
            return jax.random.bernoulli(key, jax.numpy.where(length == 0, 0.5, chance)).astype(int)

        return ps.MarginalOracle(sample, 16)

    found = {}
    known = ps.MarkovChain(0.5, [0.35, 0.65], n=16)
    for name, other in ("one MarginalOracle", known), ("two MarginalOracles", chain(0.35)):
        calls.clear()
        first = chain(0.3)
        for seed in range(3):
            ps.estimate_tv(jax.random.key(seed), first, other, 0.1)
        jax.effects_barrier()
        found[f"sampler calls in sequence, {name}"] = len(calls) / 3
    return found


def measure(job: str) -> dict[str, float]:
    """Runs in the new process. The clock is the parent's, so that it counts the imports too."""
    import jax
    import numpy as np

    import prefixsim_jax as ps

    def estimate(key: Any, **options: Any) -> Any:
        chains = (ps.MarkovChain(0.5, [p, 1 - p], n=64) for p in (0.3, 0.32))
        return ps.estimate_tv(key, *map(ps.BinomialOracle, chains), 0.05, **options)

    def mark(name: str) -> None:
        found[f"{name}, s"] = time.time() - float(sys.argv[3])
        found[f"{name}, CPU s"] = time.process_time()

    found: dict[str, float] = {}
    if job == "sampler":
        return sampler_calls()
    if job == "vmap":
        jax.block_until_ready(jax.vmap(estimate)(jax.random.split(jax.random.key(0), KEYS)))
        mark(f"{KEYS} keys under vmap, cold")
        return found
    runs = [estimate(jax.random.key(0))]
    mark("one estimate, cold")
    started = time.time()
    runs += [estimate(jax.random.key(seed)) for seed in range(1, KEYS)]
    mark(f"{KEYS} keys in a loop, cold")
    found["one estimate, compiled, ms"] = 1000 * (time.time() - started) / (KEYS - 1)
    found["samples, mean, millions"] = float(np.mean([run.samples for run in runs])) / 1e6

    batches: list[Any] = []
    for seed in range(5):
        estimate(jax.random.key(seed), progress=batches.append)
    found["batches"] = len(batches) / 5
    steps = dependent_steps(jax.make_jaxpr(estimate)(jax.random.key(0)).jaxpr)
    return found | {"dependent steps": found["batches"] * steps}


def main() -> None:
    from release import CHECKOUT, cold, release

    def run(job: str, source: Any) -> Any:
        # The first call compiles bytecode, which must not be timed.
        cold(source, "-c", "")
        _, done = cold(source, __file__, "--measure", job, str(time.time()))
        if done.returncode:
            raise SystemExit(done.stderr)
        return json.loads(done.stdout)

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", default=JOBS, help=", ".join(JOBS))
    parser.add_argument("--repeats", type=int, default=1)
    options = parser.parse_args()
    print(
        "Device:", cold(CHECKOUT, "-c", "import jax; print(jax.devices()[0].device_kind)")[1].stdout
    )
    print("| | now | release | release/now |\n|---|---|---|---|")
    for job in options.jobs:
        runs = [
            [run(job, source) for source in (CHECKOUT, release())] for _ in range(options.repeats)
        ]
        for name in runs[0][0]:
            now, then = (
                median(found[name] for found in column) for column in zip(*runs, strict=True)
            )
            print(f"| {name} | {now:,.1f} | {then:,.1f} | {then / now:.2f} |", flush=True)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--measure"]:
        print(json.dumps(measure(sys.argv[2])))
    else:
        main()
