"""Making two distributions mean the same thing by the same string, before they are compared.

A source whose strings stand for named values, as `from_numpyro`'s do, has a `coding`. If it can be
written in another coding without changing its law, it also has `recoded(coding)`.
"""

from typing import Any


def aligned(mu: Any, tau: Any) -> tuple[Any, Any]:
    """Two results of `from_numpyro`, with the same strings for the same values of their sites.

    `kl`, `tv` and the estimators do this themselves. Call it before you simulate or learn two
    models whose sites differ in order or range. Other pairs are returned as they are.

    Raises:
        ValueError: the sites differ in name or shape. The message names the difference.
    """
    ours, theirs = getattr(mu, "coding", None), getattr(tau, "coding", None)
    if ours is None or theirs is None or ours == theirs:
        return mu, tau
    free = hasattr(mu, "recoded"), hasattr(tau, "recoded")
    shared = ours.shared_with(theirs, *free)
    return mu.recoded(shared) if free[0] else mu, tau.recoded(shared) if free[1] else tau
