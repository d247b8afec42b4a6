"""Naming the cause of a rejection, and saying what a pass has ruled out."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby
from typing import NamedTuple

import jax
import numpy as np
from scipy import special

from prefixsim_jax.distributions.sampling import Sampling
from prefixsim_jax.estimators.audit.chains import Chains
from prefixsim_jax.estimators.audit.evidence import RECORDED, Bettor, Ledger
from prefixsim_jax.estimators.audit.search import CUTS, RIVAL, ChainSearch, rounded_outwards
from prefixsim_jax.estimators.audit.suspects import SETTINGS, Family

Range = tuple[float, float]
# The factor on the chances beyond a cut: for rounding, and for the noise that `near` tolerates.
_LEAKS = 1e-3, 0.1
# A chain is no explanation if its own test gives a smaller p-value.
_MISFIT = 1e-4


class Diagnosis(NamedTuple):
    """`candidates` is empty, unless the tokens leave it open whether these are at fault."""

    causes: dict[str, Range | None]
    candidates: tuple[str, ...] = ()


def diagnose(bettor: Bettor, ledger: Ledger, asked: Sampling, listed: int | None) -> Diagnosis:
    """A chain of settings if one explains the recorded tokens, and else the best of the bets."""
    if ledger.impossible and not (bettor.near and asked.temperature):
        return Diagnosis({"impossible": None})
    early, final = (_by_cause(bettor, x) for x in (ledger.early, ledger.likelihood.total))
    record = jax.tree.map(lambda x: x[: min(int(ledger.tokens), RECORDED)], ledger.record)
    searches = (
        ChainSearch(Chains(record, leak, listed), asked, bettor.vocabulary, _searched(listed))
        for leak in (_LEAKS if bettor.near else _LEAKS[:1])
    )
    fitted = ((search, search.best()) for search in searches)
    search, best = max(fitted, key=lambda pair: pair[0].base + pair[0].score(pair[1]))
    chains = search.chains
    # A bet that learns also wins from noise, and from tokens that are not listed.
    exact = not (bettor.near or listed)
    rivals = early.keys() - SETTINGS if exact else {"dependent", *bettor.suspects}
    # Noise spoils any fit, and is let off. But it also blurs a cut, which then seems a wider one.
    least_fit = _MISFIT if not bettor.near else 0.01 if search.looser(best) else -1
    fits = not chains.tokens or chains.misfit(best) > least_fit
    if fits and search.mixture() > max(early[name] for name in rivals):
        found = _settings(bettor, search, best, max(early.values()) if exact else 0)
        if found.causes:
            return found

    leader = "impossible" if ledger.impossible else max(final, key=final.__getitem__)
    if leader not in SETTINGS:
        return Diagnosis({leader: None})
    # A slight fault shows only in more tokens than are recorded.
    if fits and exact and asked.neutral and not search.changed(best):
        return _slight(bettor, ledger, final)
    return Diagnosis({"other": None})


def ruled_out(bettor: Bettor, ledger: Ledger, listed: int | None) -> dict[str, list[Range]]:
    """The settings under which the tokens are less than alpha times as likely as they are now."""
    found = {}
    for (cause, settings, _), logs in _by_family(bettor, ledger.likelihood.total):
        if cause not in SETTINGS or (listed and cause != "top_k"):
            continue
        out = (logs < math.log(bettor.alpha)) & (settings <= (listed or np.inf))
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
    least = reference + math.log(bettor.alpha / 2) - search.coarseness(best)
    greedy = replace(search.asked, top_k=1)
    if search.gain(greedy) >= max(least, search.gain(best) - 1) and search.gain(greedy) > 0:
        return Diagnosis({"top_k": (1, 1)})
    chosen = [best, *(chain for chain in search.rivals(best) if search.gain(chain) >= least)]
    for chain in chosen + search.others(chosen):
        search.explore(chain, least)
    allowed = [chain for chain, gain in search.tried.items() if gain >= least]
    if best.temperature > 2 and search.range("temperature", allowed)[1] == math.inf:
        return Diagnosis({})  # The tokens may have nothing to do with the model.

    needed = set.intersection(*(set(search.changed(chain)) for chain in allowed))
    # Where one setting is enough, its range is that in which it explains the tokens alone.
    alone = all(len(search.changed(chain)) == 1 for chain in chosen)
    causes: dict[str, Range | None] = {}
    for name in SETTINGS:
        holders = [chain for chain in chosen if name in search.changed(chain)]
        if holders and _effect(search, holders[0], name) > bettor.near / 2:
            within = [c for c in allowed if not alone or name in needed or _led_by(search, c, name)]
            causes[name] = search.range(name, within + holders)
    if causes.keys() <= needed:
        return Diagnosis(causes)
    # The simplest explanations only: almost anything can be added to one without harm.
    sets = {frozenset(search.changed(chain)) for chain in allowed}
    simplest = [names for names in sets if not any(fewer < names for fewer in sets)]
    open_names = (causes.keys() | set().union(*simplest)) - needed
    return Diagnosis(causes, tuple(name for name in SETTINGS if name in open_names))


def _led_by(search: ChainSearch, chain: Sampling, name: str) -> bool:
    """Whether the chain changes this setting, and no other cut."""
    return set(search.changed(chain)) & {name, *CUTS} == {name}


def _slight(bettor: Bettor, ledger: Ledger, parts: dict[str, float]) -> Diagnosis:
    """From the bets on single settings, which have seen all tokens."""
    least, found = special.logsumexp(list(parts.values())) + math.log(bettor.alpha), {}
    both = (_by_family(bettor, x) for x in (ledger.likelihood.total, ledger.early))
    for ((cause, settings, _), logs), (_, early) in zip(*both, strict=True):
        (allowed,) = np.nonzero(logs >= min(least, logs.max()))
        if cause not in SETTINGS or parts[cause] < max(parts.values()) + math.log(RIVAL):
            continue
        # The first tokens tell against a setting that came on only later.
        if early[logs.argmax()] >= math.log(bettor.alpha):
            widest = [0, *settings, bettor.vocabulary if cause == "top_k" else 1]
            low = 1 if cause == "repetition" and not allowed[0] else widest[allowed[0]]
            found[cause] = rounded_outwards(low, max(widest[allowed[-1] + 1 :][:2]))
    if len(found) > 1:
        return Diagnosis({**found}, tuple(found))
    return Diagnosis({**found} or {"other": None})


def _searched(listed: int | None) -> list[str]:
    return [*CUTS, "temperature", *["repetition"] * (listed is None)]


def _effect(search: ChainSearch, chain: Sampling, name: str) -> float:
    """The mean distance by which one setting moves the laws. A penalty reorders the groups."""
    if name == "repetition":
        return 1
    laws = (search.chains.law(each) for each in (chain, search.without(chain, name)))
    return float(np.abs(np.subtract(*laws)).sum(1).mean() / 2)


def _by_family(bettor: Bettor, values: jax.Array) -> Iterator[tuple[Family, np.ndarray]]:
    ends = np.cumsum([len(family.stakes) for family in bettor.families])
    return zip(bettor.families, np.split(np.asarray(values), ends[:-1]), strict=True)


def _by_cause(bettor: Bettor, likelihood: jax.Array) -> dict[str, float]:
    """The log of each cause's part of the evidence."""
    parts: dict[str, float] = {}
    for (cause, _, stakes), logs in _by_family(bettor, likelihood):
        parts[cause] = np.logaddexp(parts.get(cause, -np.inf), special.logsumexp(logs, b=stakes))
    stutter = parts.pop("stutter")
    parts["other"] = np.logaddexp(parts["other"], stutter)
    # Rows are alike too if one token fills them all, and then they also repeat their own tokens.
    if stutter > 0.7 * parts["dependent"] > 0:
        parts["other"] = max(parts["other"], parts["dependent"])
        parts["dependent"] = 0
    return parts
