"""Naming the cause of a rejection, and saying what a pass has ruled out."""

import math
from dataclasses import replace
from itertools import groupby
from typing import NamedTuple

import jax
import numpy as np
from scipy import special

from prefixsim_jax.distributions.sampling import Sampling
from prefixsim_jax.estimators.audit.chains import Chains
from prefixsim_jax.estimators.audit.evidence import RECORDED, Bettor, Ledger
from prefixsim_jax.estimators.audit.search import CUTS, ChainSearch
from prefixsim_jax.estimators.audit.suspects import SETTINGS

Range = tuple[float, float]
# The factor on the chances beyond a cut: for rounding, and for the noise that `near` tolerates.
_LEAK, _NOISY_LEAK = 1e-3, 0.1
# A chain is no explanation if its own test gives a smaller p-value.
_MISFIT = 1e-4


class Diagnosis(NamedTuple):
    """`candidates` is empty, unless the tokens leave it open which of these is at fault."""

    causes: dict[str, Range | None]
    candidates: tuple[str, ...] = ()


def diagnose(bettor: Bettor, ledger: Ledger, asked: Sampling, listed: int | None) -> Diagnosis:
    """A chain of settings if one explains the recorded tokens, and else the best of the bets."""
    if ledger.impossible and not (bettor.near and asked.temperature):
        return Diagnosis({"impossible": None})
    early, final = (_by_cause(bettor, x) for x in (ledger.early, ledger.likelihood.total))
    record = jax.tree.map(lambda x: x[: min(int(ledger.tokens), RECORDED)], ledger.record)
    chains = Chains(record, _NOISY_LEAK if bettor.near else _LEAK, listed)
    names = [*CUTS, "temperature", *["repetition"] * (listed is None)]
    fits = False
    if chains.tokens:
        search = ChainSearch(chains, asked, bettor.vocabulary, names)
        best = search.best()
        # A bet that learns also wins from noise, and from tokens that are not listed.
        exact = not (bettor.near or listed)
        rivals = (
            set(early) - {*SETTINGS, "impossible"} if exact else {"dependent", *bettor.suspects}
        )
        fits = search.mixture() > max(early[name] for name in rivals) - 2 * (
            not search.changed(best)
        )
        fits = fits and (bool(bettor.near) or chains.misfit(best) > _MISFIT)
        if fits and (found := _settings(bettor, search, best, max(early.values()) * exact)).causes:
            return found

    leader = "impossible" if ledger.impossible else max(final, key=final.__getitem__)
    if leader not in SETTINGS:
        return Diagnosis({leader: None})
    return Diagnosis({"other": None})


def ruled_out(bettor: Bettor, ledger: Ledger, listed: int | None) -> dict[str, list[Range]]:
    """The settings under which the tokens are less than alpha times as likely as they are now."""
    found, start = {}, 0
    for cause, settings, _ in bettor.families:
        logs, start = ledger.likelihood.total[start : start + len(settings)], start + len(settings)
        if cause not in SETTINGS or (listed and cause != "top_k"):
            continue
        out = (np.asarray(logs) < math.log(bettor.alpha)) & (settings <= (listed or np.inf))
        # Runs on either side of 1 are kept apart, since that is the model's own temperature.
        sides = out * np.where((settings > 1) & (cause == "temperature"), 2, 1)
        runs = groupby(zip(sides, settings.tolist(), strict=True), lambda pair: pair[0])
        spans = ([setting for _, setting in run] for side, run in runs if side)
        if ranges := [(span[0], span[-1]) for span in spans]:
            found[cause] = ranges
    return found


def _settings(bettor: Bettor, search: ChainSearch, best: Sampling, evidence: float) -> Diagnosis:
    """`evidence` is the log of another mixture's gain, which may rule out more."""
    reference = max(search.mixture(), min(evidence, search.gain(best)))
    least = reference + math.log(bettor.alpha / 2)
    greedy = replace(search.asked, top_k=1)
    if search.gain(greedy) >= max(least, search.gain(best) - 1) and search.gain(greedy) > 0:
        return Diagnosis({"top_k": (1, 1)})
    chosen = [best, *search.rivals(best)]
    for chain in chosen:
        search.explore(chain, least)
    allowed = [chain for chain, gain in search.tried.items() if gain >= least]
    if any(map(search.at_upper_end, allowed)):
        return Diagnosis({})

    needed = set.intersection(*(set(search.changed(chain)) for chain in allowed))
    sets = [search.changed(chain) for chain in chosen]
    causes: dict[str, Range | None] = {}
    for name in SETTINGS:
        holders = [chain for chain in chosen if name in search.changed(chain)]
        if holders and _effect(search, holders[0], name) > bettor.near / 2:
            within = (c for c in allowed if name in needed or search.changed(c) in sets)
            causes[name] = search.range(name, (c for c in within if name in search.changed(c)))
    if causes.keys() <= needed:
        return Diagnosis(causes)
    # The simplest explanations only: almost anything can be added to one without harm.
    others = {frozenset(search.changed(chain)) for chain in allowed}
    simplest = [names for names in others if not any(fewer < names for fewer in others)]
    open_names = (causes.keys() | set().union(*simplest)) - needed
    return Diagnosis(causes, tuple(name for name in SETTINGS if name in open_names))


def _effect(search: ChainSearch, chain: Sampling, name: str) -> float:
    """The mean distance by which one setting moves the laws. A penalty reorders the groups."""
    if name == "repetition":
        return 1
    laws = (search.chains.law(each) for each in (chain, search.without(chain, name)))
    return float(np.abs(np.subtract(*laws)).sum(1).mean() / 2)


def _by_cause(bettor: Bettor, likelihood: jax.Array) -> dict[str, float]:
    """The log of each cause's part of the evidence."""
    causes = np.repeat(*zip(*((f.cause, len(f.stakes)) for f in bettor.families), strict=True))
    logs = np.asarray(likelihood) + bettor.log_stakes
    return {str(name): float(special.logsumexp(logs[causes == name])) for name in np.unique(causes)}
