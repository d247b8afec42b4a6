"""A running test that a sampler's samples are independent, by betting that they are not.

Batches under one prefix can be too alike, as when every call starts from one seed. Or they can be
too unlike, as when the samples are the steps of a Markov chain. There is a bet on each, which is at
best fair if the samples are independent. By Ville's inequality, such a bet ever multiplies its
stake by 1/a with chance at most a. All the stakes add up to 1.
"""

import math
from functools import cache

import numpy as np

from prefixsim_jax.errors import RepeatError

FALSE_ALARM = 1e-9
# The plain samples that the test wants to see: of any sampler, and of one that may be a slow chain.
PROBE, PATIENCE = 96, 2048

# What is remembered: the latest prefixes, and the first rows of each one's last batch.
_PREFIXES, _ROWS = 4096, 1024
# A row's features are one bit of each of its first tokens, and some bits of its hash.
_TOKENS, _HASH_BITS = 32, np.arange(56, 64)
# Smaller batches are joined, so that a chain shows even if it is asked for one step at a time.
_BLOCK = 16
# The balls that an urn starts with: few suit a chain that hardly moves, and many a quick one.
_URNS = np.array([[0.5], [4], [32], [256]])
# A chain may be slow if more than this share of rows copy the row before. Half of fair bits do.
_SLUGGISH, _SLUGGISH_BIT = 0.4, 0.6
# Above this share it may move too seldom for the bets to catch it.
_STUCK = 0.9
# 2^64 over the golden ratio. The sign of its multiples tells 0 from 1, and scatters other tokens.
_SCATTER = np.int64(0x9E3779B97F4A7C15 - 2**64)


class DependenceTest:
    """Give `check` each batch of one sampler. It draws no samples of its own.

    Independent samples are ever refused with chance at most `FALSE_ALARM`, also if they are
    deterministic, or if each batch is sorted or grouped. A chain that does not move while it is
    watched cannot be told from a sampler of one string.

    Args:
        rows: how many rows of a batch are compared with the batch before.
    """

    def __init__(self, rows: int = _ROWS) -> None:
        self._rows = rows
        self._seen: dict[int, tuple[np.ndarray, _Streaks]] = {}
        self._plain: _Streaks | None = None
        self._prefixes = self._comparisons = 0
        self._capital = 0.0

    def check(self, batch: np.ndarray, prefix: tuple[int, ...] = ()) -> None:
        """Take in integer samples, one a row. Raises `RepeatError` once dependence is shown."""
        width = batch.shape[1]
        hashes = batch @ _multipliers(1 << width.bit_length())[:width]
        name, latest = hash((prefix, width)), hashes[: self._rows].copy()
        if name in self._seen:
            earlier, streaks = self._seen.pop(name)
        else:
            self._prefixes += 1
            earlier, streaks = latest[:0], _Streaks(_stake(self._prefixes), width)
        self._seen[name] = latest, streaks
        if not prefix:
            self._plain = streaks
        if len(self._seen) > _PREFIXES:
            del self._seen[next(iter(self._seen))]

        if min(len(earlier), len(latest)) > 1:
            self._comparisons += 1
            uncut = max(len(earlier), len(latest)) < self._rows
            # Half of the capital is held back, and each comparison adds some, for a late start.
            self._capital += _stake(self._comparisons)
            self._capital *= (1 + _repeat_winnings(earlier, latest, uncut)) / 2
        streaks.add(batch[:, :_TOKENS], hashes)
        if self._capital >= 1 / FALSE_ALARM:
            raise _refusal("its batches repeat", "Does it start from one seed on every call?")
        if streaks.log_capital >= -math.log(FALSE_ALARM):
            raise _refusal(
                "its batches differ far more than chance allows",
                "If it is a Markov chain, run a separate chain for each sample, or thin it more.",
            )

    @property
    def wants_more(self) -> bool:
        """Whether more plain samples should be seen before those so far are trusted."""
        plain = self._plain
        return plain is None or plain.rows < (PATIENCE if plain.suspect else PROBE)

    @property
    def stuck(self) -> bool:
        """Whether the plain samples, though not shown to be dependent, hardly ever change."""
        return self._plain is not None and self._plain.stuck


# Pickled oracles of release 0.2.0 name this. They load, and start a new test.
Repeats = DependenceTest


def _stake(k: int) -> float:
    """The stake of the k-th bet of one kind. Those of each kind add up to 1/2."""
    return 1 / (2 * k * (k + 1))


def _refusal(finding: str, advice: str) -> RepeatError:
    return RepeatError(
        f"the sampler's successive samples depend on each other: {finding}. Independent samples "
        f"from one distribution do that with a chance below {FALSE_ALARM:g}. {advice}"
    )


class _Streaks:
    """The bet that a feature keeps to one value within a block of rows, under one prefix.

    Each block is predicted by a fresh Pólya urn, filled in the proportions seen so far. The bet
    pays the chance of the blocks under the urns, over their chance under the coin that fits them
    best. The true coin fits no better, so that is at best fair. Neither chance depends on the order
    within a block. The stake is spread evenly over the features and the sizes of urn.
    """

    def __init__(self, stake: float, width: int) -> None:
        self._whole = width > 1
        self.log_capital = self._log_stake = math.log(stake)
        self._block: list[tuple[np.ndarray, np.ndarray]] = []
        self.rows = self._stays = 0
        self._ones = self._log_urns = np.zeros(1)

    @property
    def suspect(self) -> bool:
        """Whether the bet is ahead, or many rows are copies of the row before. No proof."""
        sluggish = _SLUGGISH if self._whole else _SLUGGISH_BIT
        return self.log_capital > self._log_stake or self._stays > sluggish * self.rows

    @property
    def stuck(self) -> bool:
        """Whether nearly all rows are such copies. A single token is often near certain."""
        return self._whole and self._stays > _STUCK * self.rows

    def add(self, tokens: np.ndarray, hashes: np.ndarray) -> None:
        from scipy.special import betaln, xlogy

        self._block.append((tokens.copy(), hashes))
        if (size := sum(len(part) for part, _ in self._block)) < _BLOCK:
            return
        tokens, hashes = map(np.concatenate, zip(*self._block, strict=True))
        ones = np.hstack([tokens * _SCATTER < 0, hashes[:, None] >> _HASH_BITS & 1]).sum(0)
        # An urn trusts the proportions no more than the rows behind them warrant.
        balls = 1 / (1 / _URNS + 1 / (self.rows + 1))
        a = balls * (self._ones + 0.5) / (self.rows + 1)
        b = balls - a
        self._log_urns = self._log_urns + betaln(a + ones, b + size - ones) - betaln(a, b)
        self._block, self.rows, self._ones = [], self.rows + size, self._ones + ones
        self._stays += int((hashes[1:] == hashes[:-1]).sum())
        log_coin = sum(xlogy(k, k / self.rows) for k in (self._ones, self.rows - self._ones))
        best = (self._log_urns - log_coin).max()
        self.log_capital = self._log_stake - math.log(self._log_urns.size) + best


def _repeat_winnings(earlier: np.ndarray, rows: np.ndarray, uncut: bool) -> float:
    """What a stake of 1 on a repeat of the earlier batch returns. Its mean is at most 1.

    If that batch's L rows hold its different values c1, c2, ... times, no law gives L independent
    samples a better chance of being the same than its own histogram does, Π (c/L)^c.
    """
    whole, common = uncut and len(rows) == len(earlier), min(len(rows), len(earlier))
    earlier, rows = earlier[:common], rows[:common]
    in_order = rows.tobytes() == earlier.tobytes()
    if not (in_order or (whole and np.array_equal(np.sort(rows), np.sort(earlier)))):
        return 0
    if not (changes := np.count_nonzero(earlier[1:] != earlier[:-1])):
        return 1
    counts = np.unique(earlier, return_counts=True)[1].tolist()
    log_odds = sum(c * math.log(common / c) for c in counts)
    orders = math.lgamma(common + 1) - sum(math.lgamma(c + 1) for c in counts)
    ordered, unordered = (math.exp(min(log, 200)) for log in (log_odds, log_odds - orders))
    # A sampler may sort its rows, also by what is not in them. Then only their counts are evidence.
    usual_changes = common - sum(c * c for c in counts) / common
    if changes < len(counts) or 2 * changes <= usual_changes:
        return unordered if whole or len(counts) == common else 1
    return (ordered * in_order + unordered) / 2 if whole else ordered


@cache
def _multipliers(width: int) -> np.ndarray:
    """A row's product with these is its hash. Rows that share one only weaken the evidence."""
    return np.random.default_rng(0).integers(-(2**63), 2**63, size=width)
