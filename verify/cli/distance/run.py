"""One run of the command: build the sides, count, measure, report."""

import math
import os
import sys
from contextlib import ExitStack
from decimal import Decimal
from functools import partial
from typing import Any

import jax
import numpy as np

import prefixsim_jax as ps
from prefixsim_jax import sat
from prefixsim_jax.oracles.conditioning import plain_strings
from prefixsim_jax.sat import engines
from verify.cli import samplers
from verify.cli.distance import plot, terminal
from verify.cli.distance.oracles import SamplerSide, sides_of
from verify.cli.distance.request import Request
from verify.cli.errors import refuse
from verify.support import output
from verify.support.process import interrupt_on_termination

STATUS = {"close": 0, "far": 1, "undecided": 3}
_PREALLOCATE = "XLA_PYTHON_CLIENT_PREALLOCATE"

Document = dict[str, Any]


def run(request: Request) -> int:
    """The exit status."""
    own = bool(request.sampler or request.program is not None)
    formula = samplers.formula_of(request.file, request.n, own)
    with ExitStack() as stack:
        interrupt_on_termination(stack)
        sides = sides_of(request, formula, stack)
        _start_jax(shared=any(side.sampler.function for side in sides))
        oracle = sides[0].oracle
        reference, models = _reference(request, formula, sides)
        document = _setting(request, formula, sides, reference, models)
        terminal.setting(document, formula, models)
        stop = None
        if not request.cost:
            if request.check_conditioning and (own or oracle.n == 1):
                _require_strings(oracle)
            stop = _measure(request, sides, reference, document)
            _account(sides, document)
            terminal.result(document, stop)
            if request.check_conditioning and not stop:
                stop = _check(oracle, document)
    if request.json:
        output.write_json(request.json, document | output.provenance(request.seed))
    if request.plot and document.get("frequencies") is not None and not stop:
        plot.draw(request.plot, reference, document)
    if isinstance(stop, KeyboardInterrupt):
        return 130
    if stop:
        refuse(str(stop))
    return STATUS[document.get("decision", "close")]


def _start_jax(shared: bool) -> None:
    """Leave a GPU's memory to the sampler, where JAX would reserve three quarters of it.

    A function in this process (`shared`) may need JAX on the GPU, so then JAX only takes memory as
    it is used. JAX reads these settings once, and they are put back before any sampler runs.
    """
    platforms = jax.config.values["jax_platforms"]
    with ExitStack() as stack:
        if not shared:
            jax.config.update("jax_platforms", "cpu")
            stack.callback(jax.config.update, "jax_platforms", platforms)
        elif _PREALLOCATE not in os.environ:
            os.environ[_PREALLOCATE] = "false"
            stack.callback(os.environ.pop, _PREALLOCATE)
        jax.devices()


def _reference(
    request: Request, formula: sat.Formula, sides: list[SamplerSide]
) -> tuple[Any, int | None]:
    """What the first side is compared with, and the number of solutions if it is known."""
    if request.against:
        return sides[1].oracle, None
    if not request.file:
        return sat.target(formula, 2**formula.variables), None
    if engines.plainly_unsatisfiable(formula):
        sat.uniform(formula, 0)  # Raises the error for a formula with no solution.
    if request.solutions:
        target = sat.target(formula, request.solutions)
        if not (request.cost or request.plain):
            target.check_briefly()
        return target, request.solutions
    if request.cost:
        return ps.Masses(np.zeros_like, len(formula.sampled)), None
    terminal.counting(formula)
    try:
        target = sat.target(formula)
        return target, target.solutions or sat.count_solutions(formula)
    except KeyboardInterrupt:
        terminal.say("distance", "unknown: interrupted while counting")
        raise


def _setting(
    request: Request,
    formula: sat.Formula,
    sides: list[SamplerSide],
    reference: Any,
    models: int | None,
) -> Document:
    if request.plain:
        worst = request.cap or ps.plain_tv_cost(request.eps)
    else:
        worst = ps.tv_cost(sides[0].oracle, reference, request.eps, request.alpha).samples
    described = [side.sampler.measured(request.plain) for side in sides]
    # Python's own reader refuses a number with more digits.
    huge = models and models >= 10**sys.int_info.default_max_str_digits
    document = {
        "schema": 1,
        "plain": request.plain,
        "measured": described[0],
        "against": [*described, samplers.target_in_words(request.file, formula)][1],
        "n": len(formula.sampled),
        "models": str(Decimal(models or 0)) if huge else models,
        "log2_models": models and math.log2(models),
        "weighted": formula.weighted and not request.against,
        "variables": list(formula.sampled) if request.file else [],
        "eps": request.eps,
        "alpha": request.alpha,
        "worst_case_samples": min(worst, request.cap or worst),
    }
    return document | ({"near": request.near, "far": request.far} if request.thresholds else {})


def _measure(
    request: Request, sides: list[SamplerSide], reference: Any, document: Document
) -> BaseException | None:
    """Add the estimate to `document`, also if it is cut short, and return what cut it short."""
    estimator: Any
    if request.thresholds:
        near, far = request.thresholds
        decide = ps.decide_plain_tv if request.plain else ps.decide_tv
        estimator = partial(decide, near=near, far=far)
    else:
        estimate = ps.estimate_plain_tv if request.plain else ps.estimate_tv
        estimator = partial(estimate, eps=request.eps)
    inputs = jax.random.key(request.seed), sides[0].oracle, reference
    before = np.sum([(side.oracle.samples, side.oracle.bits) for side in sides], axis=0)
    stop: BaseException | None = None
    latest = None
    with terminal.progress() as show:

        def record(estimate: ps.Estimate) -> None:
            nonlocal latest
            show(latest := estimate)

        try:
            record(
                estimator(*inputs, alpha=request.alpha, max_samples=request.cap, progress=record)
            )
        except (ps.SamplerError, KeyboardInterrupt) as error:
            stop = error
    if isinstance(stop, ps.RepeatError):
        latest = None

    ends = (0.5, 0, 1) if latest is None else (latest.value, latest.low, latest.high)
    document.update(zip(("value", "low", "high"), map(float, ends), strict=True))
    spent = np.sum([(side.oracle.samples, side.oracle.bits) for side in sides], axis=0) - before
    document["samples"], document["bits"] = spent.tolist()
    document["reached_eps"] = document["high"] - document["low"] <= 2 * request.eps + 1e-6
    if request.thresholds:
        final = None if stop else latest
        document["decision"] = final.decision if isinstance(final, ps.Decision) else "undecided"
    if request.plain:
        document |= _findings(latest)
    return stop


def _findings(found: ps.Estimate | None) -> Document:
    if not isinstance(found, ps.PlainEstimate):
        return {"witness": None, "simplest": None, "support_too_large": False, "frequencies": None}
    witness, simplest = (each and each._asdict() for each in (found.witness, found.simplest))
    return {
        "witness": witness and witness | {"significant": bool(found.low > 0)},
        "simplest": simplest,
        "support_too_large": found.support_too_large,
        "frequencies": found.frequencies,
    }


def _account(sides: list[SamplerSide], document: Document) -> None:
    journals = [side.journaled for side in sides if side.journaled]
    if journals:
        document["checkpoint"] = {
            "replayed": sum(journal.replayed for journal in journals),
            "skipped": sum(journal.skipped for journal in journals),
        }
    wrong = [side.watched.non_solutions() for side in sides if side.watched]
    document["non_solutions"] = sum(count for count, _ in wrong)
    document["non_solution"] = next((example for _, example in wrong if example), None)


def _require_strings(oracle: ps.PythonOracle) -> None:
    """Spend one sample, so that a test which cannot run is refused before the estimate."""
    try:
        plain_strings(oracle, 1)
    except ps.SamplerError as error:
        refuse(str(error))


def _check(oracle: ps.PythonOracle, document: Document) -> BaseException | None:
    try:
        document["conditioning"] = ps.check_conditioning(oracle)._asdict()
    except (ps.SamplerError, ValueError, KeyboardInterrupt) as error:
        return error
    terminal.conditioning(document)
    return None
