"""The total variation distance: choosing a method, and saying what it can cost."""

from functools import partial
from typing import Literal, NamedTuple, get_args

from jax import Array

from prefixsim_jax.estimators.result import Estimate, accuracy, fraction, sample_limit
from prefixsim_jax.estimators.sides import Progress, as_side, on_any_mesh, traceable
from prefixsim_jax.estimators.tv import goal as goals
from prefixsim_jax.estimators.tv.corollary import corollary_sizes, estimate_by_corollary
from prefixsim_jax.estimators.tv.pair import Pair, Source
from prefixsim_jax.estimators.tv.sequential import State, estimate_sequentially
from prefixsim_jax.random.keys import unpack_one

Method = Literal["auto", "multilevel", "single", "corollary"]


class Cost(NamedTuple):
    """The most prefix conditional samples that a call can spend, and the bits in them."""

    samples: int
    bits: int


def estimate_tv(
    key: Array,
    mu: Source,
    tau: Source,
    eps: float | None = None,
    alpha: float = 0.05,
    *,
    method: Method = "auto",
    budget: int | None = None,
    max_samples: int | None = None,
    progress: Progress | None = None,
    batch_size: int | None = None,
) -> Estimate:
    """The total variation distance, within eps except with probability alpha.

    Args:
        key: a JAX key. With the oracles' answers, it fixes the order of all requests.
        mu, tau: distributions over strings of one length and vocabulary. A `Distribution` or
            `Masses` has known masses, and costs no samples. An `Oracle` or `PythonOracle` gives
            samples only, or noisy probabilities; `BinomialOracle(mu)` hides the masses of `mu`.
        eps: the value ends within eps of both ends of the interval. 0.05 if there is no budget.
        alpha: the chance that the interval misses the distance.
        method: "multilevel" adapts to the input and stops early. "auto" is that, or plain Monte
            Carlo ("masses") if both sides are known. "single" has sizes fixed in advance.
            "corollary" is Corollary 5.5's own, and samples a `Distribution` too. The cost of the
            last two grows with the vocabulary; that of the others, with the tokens really used.
        budget: in place of eps, the samples to spend on the most accurate value.
        max_samples: a hard cap. If it is met first, the interval is valid but wider than 2·eps.
        progress: called with the running `Estimate` after each batch.
        batch_size: the most paths to follow at once, up to 16,384. By default it suits eps and
            fits in about 256 MB.

    Raises:
        SamplerError: a Python function failed. Its `estimate` holds the result so far.
    """
    pair = _pair(mu, tau, method)
    words, shape, alpha = unpack_one(key), pair.shape, fraction(alpha, "alpha")
    cap, budget = sample_limit(max_samples, "max_samples"), sample_limit(budget, "budget")
    if budget and (eps is not None or cap or method in ("single", "corollary")):
        raise ValueError("budget= takes the place of eps and max_samples, in the default method")
    eps = accuracy(0.05 if eps is None else eps)
    lanes = pair.lanes(goals.affordable_eps(shape, budget) if budget else eps, batch_size)

    if method == "corollary":
        most = None if batch_size is None else lanes
        sizes = corollary_sizes(shape.n, shape.sides, eps, alpha, shape.vocabulary, most)
        if cap and cap < sizes.samples:
            raise ValueError(
                f"the corollary's method may need {sizes.samples} samples and cannot stop at "
                f"max_samples = {cap}; use the default method"
            )
        rounds = partial(estimate_by_corollary, eps=eps, sizes=sizes, progress=progress)
        return on_any_mesh(rounds, words, pair.sides)

    if budget:
        goal = goals.budget_goal(shape, budget, alpha)
    else:
        choose = goals.single_goal if method == "single" else goals.adaptive_goal
        goal = choose(shape, eps, alpha, cap)
    if not pair.sampled and traceable(pair.known):
        # Every lane is computed anyway, and a path that is left out saves nothing.
        goal = goal._replace(aim=goal.aim._replace(fewest=float(lanes)))

    def report(state: State) -> Estimate:
        name = "single" if method == "single" else "multilevel" if pair.sampled else "masses"
        return Estimate.of(state.interval, state.samples, state.bits, name)

    loop = partial(
        estimate_sequentially, goal=pair.paced(goal), lanes=lanes, report=report, progress=progress
    )
    return on_any_mesh(loop, words, pair.sides)


def tv_cost(
    mu: Source, tau: Source, eps: float = 0.05, alpha: float = 0.05, *, method: Method = "auto"
) -> Cost:
    """The most that `estimate_tv` can spend with these arguments. Nothing is sampled.

    It assumes that a sampled side may use its whole vocabulary at every step.
    """
    pair, eps, alpha = _pair(mu, tau, method), accuracy(eps), fraction(alpha, "alpha")
    n, vocabulary, sides = pair.shape
    if method == "corollary":
        samples = corollary_sizes(n, sides, eps, alpha, vocabulary).samples
    elif method == "single":
        samples = pair.shape.sizes(eps, alpha).samples
    else:
        samples = goals.most_samples(pair.shape, eps, alpha)
    return Cost(samples, samples * max((as_side(s).widest for s in pair.sampled), default=n))


def _pair(mu: Source, tau: Source, method: str) -> Pair:
    if method not in get_args(Method):
        raise ValueError(f"method must be auto, multilevel, single or corollary, got {method!r}")
    return Pair.of(mu, tau, simulated=method == "corollary")
