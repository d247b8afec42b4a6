"""Making two distributions mean the same thing by the same string, before they are compared.

A source whose strings stand for named values, as `from_numpyro`'s do, has a `coding`. If it can be
written in another coding without changing its law, it also has `recoded(coding)`.
"""

from typing import Any


def aligned(mu: Any, tau: Any) -> tuple[Any, Any]:
    """`mu` and `tau` in one coding. Unless both have a coding, they are returned as they are.

    Raises:
        ValueError: they have no coding in common. The message names the difference.
    """
    ours, theirs = getattr(mu, "coding", None), getattr(tau, "coding", None)
    if ours is None or theirs is None or ours == theirs:
        return mu, tau
    free = hasattr(mu, "recoded"), hasattr(tau, "recoded")
    shared = ours.shared_with(theirs, *free)
    return mu.recoded(shared) if free[0] else mu, tau.recoded(shared) if free[1] else tau
