"""What the command prints."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from decimal import Decimal
from typing import Any

import prefixsim_jax as ps
from prefixsim_jax import sat
from verify.cli.labels import say

Document = dict[str, Any]

_MOST_CASES, _MOST_LITERALS = 8, 40


def counting(formula: sat.Formula) -> None:
    remedy = "" if formula.weighted else ", and --count N skips it"
    say("counting", f"the solutions, with Ganak; this can take long. Ctrl-C ends it{remedy}", True)


@contextmanager
def progress() -> Iterator[Callable[[ps.Estimate], None]]:
    """A function that shows a running estimate, if there is a terminal to show it on."""
    if not sys.stderr.isatty():
        yield lambda _: None
        return
    from rich.console import Console

    with Console(stderr=True).status("starting") as status:
        yield lambda at: status.update(f"{at.low:.3f} to {at.high:.3f}, {at.samples:,} samples")


def setting(document: Document, formula: sat.Formula, models: int | None) -> None:
    say("measured", document["measured"])
    say("against", document["against"])
    solutions = f", {_count(models)} solution{'s' * (models > 1)}" if models else ""
    say("size", f"n = {document['n']}{solutions}")
    hidden = set(map(abs, formula.weights)) - set(formula.sampled)
    if ignored := sum(formula.weights[v] != formula.weights[-v] for v in hidden):
        say("note", f"the target ignores the weights of variables that are not sampled ({ignored})")
    say("worst case", f"{document['worst_case_samples']:,} samples")


def result(document: Document, stop: BaseException | None) -> None:
    if not document["samples"] and isinstance(stop, ps.SamplerError):
        return
    say("distance", _distance(document, stop))
    if document["plain"]:
        _witnesses(document)
    if document["non_solutions"]:
        literals = document["non_solution"]
        shown = " ".join(map(str, literals[:_MOST_LITERALS]))
        shown += " ..." if len(literals) > _MOST_LITERALS else ""
        say("warning", f"{document['non_solutions']:,} samples are not solutions, such as {shown}")
    kind = "plain" if document["plain"] else "prefix"
    say("spent", f"{document['samples']:,} {kind} samples, {document['bits']:,} bits")
    if kept := document.get("checkpoint"):
        text = f"{kept['replayed']:,} samples were kept"
        if kept["skipped"]:
            text += f"; {kept['skipped']:,} more were drawn to move the sampler past them"
        say("checkpoint", text)
    for note in _notes(document, stop):
        say("note", note)
    if "decision" in document:
        say("decision", _decision(document))


def _distance(document: Document, stop: BaseException | None) -> str:
    value, low, high = (document[name] for name in ("value", "low", "high"))
    interval = f"[{low:.3f}, {high:.3f}] with probability {1 - document['alpha']:g}"
    if document.get("support_too_large") and not (stop and not low):
        return f"at least {low:.3f}: in {interval}" if low else f"unknown: in {interval}"
    return "unknown" if (low, high) == (0, 1) else f"{value:.3f}, in {interval}"


def _witnesses(document: Document) -> None:
    witness, simplest = document["witness"], document["simplest"]
    if not (witness and witness["significant"]):
        say("witness", "none: no event was shown to differ from the target")
        return
    say("witness", _event(witness))
    if simplest and simplest["event"] != witness["event"]:
        say("simplest", _event(simplest))


def _event(found: Document) -> str:
    cases = found["event"].replace(") or (", ")\nor (").split("\n")
    if more := len(cases[_MOST_CASES:]):
        cases[_MOST_CASES:] = [f"or {more} more cases, which --json lists"]
    share = f"{found['sampler']:.1%} of the sampler's output ({found['samples']:,} fresh samples)"
    return "\n".join([*cases, f"holds in {share}, and {found['reference']:.1%} of the target"])


def _notes(document: Document, stop: BaseException | None) -> Iterator[str]:
    if isinstance(stop, ps.RepeatError):
        return
    if document.get("support_too_large"):
        yield (
            "the support is too large: plain samples cannot bring the high end down.\n"
            "Without --plain, conditioned runs bound their own distribution from above"
        )
    explained = document.get("support_too_large") or "decision" in document
    if not document["reached_eps"] and (stop or not explained):
        cause = "the run was cut short" if stop else "the sample cap was reached"
        yield f"{cause}: the interval is valid, but wider than 2 x {document['eps']:g}"
    if not document["plain"]:
        yield "--plain measures the sampler's unconditioned output, and says where it differs"


def _decision(document: Document) -> str:
    near, far = document["near"], document["far"]
    return {
        "close": f"close: the distance is below {far:g}",
        "far": f"far: the distance is above {near:g}",
        "undecided": f"undecided: the run ended before it ruled out {near:g} or {far:g}",
    }[document["decision"]]


def conditioning(document: Document) -> None:
    found = document["conditioning"]
    if found["p_value"] <= document["alpha"]:
        prefix = "".join(map(str, found["prefix"]))
        finding = (
            f"differs from the plain runs: after {prefix}, the next bit is 1 in "
            f"{found['plain']:.0%} of plain and {found['conditioned']:.0%} of conditioned runs"
        )
    else:
        finding = f"no difference from the plain runs found at {found['tested']} prefixes"
    cost = f"p = {found['p_value']:.2g}; {found['samples']:,} more samples"
    say("conditioning", f"{finding} ({cost})")


def _count(models: int) -> str:
    if models < 10**30:
        return f"{models:,}"
    twos, about = (models & -models).bit_length() - 1, f"about {Decimal(models):.2e}"
    return f"{models >> twos}·2^{twos} ({about})" if models >> twos < 10**9 else about
