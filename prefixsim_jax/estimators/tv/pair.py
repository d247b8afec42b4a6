"""The two inputs of a comparison: checking them, and sizing a batch for them."""

from typing import Any, NamedTuple

from prefixsim_jax import checks
from prefixsim_jax.chunking import MAX_LANES, lanes_for
from prefixsim_jax.distributions.alignment import aligned
from prefixsim_jax.distributions.base import Distribution
from prefixsim_jax.distributions.python import Masses, PythonModel
from prefixsim_jax.estimators.compiling import traceable
from prefixsim_jax.estimators.sides import as_known, as_side
from prefixsim_jax.estimators.tv.sizes import Shape
from prefixsim_jax.oracles.base import Oracle
from prefixsim_jax.oracles.python import PythonOracle
from prefixsim_jax.programs import current

Source = Distribution | Masses | Oracle | PythonOracle

_EDGES_PER_BATCH = 2**17
# From each eps up, the lanes with a sampled side and with none. A run takes 0.1 to 5/eps² paths.
_LANES = {0.25: (16, 4), 0.15: (16, 8), 0.04: (32, 32), 0.01: (256, 128), 0: (1024, 512)}


class Pair(NamedTuple):
    """The sides to sample under prefixes, and those with known masses, a drawable one first."""

    sampled: tuple[Any, ...]
    known: tuple[Any, ...]

    @staticmethod
    def of(mu: Source, tau: Source, simulated: bool = False) -> "Pair":
        """If `simulated`, a `Distribution` is sampled too."""
        for name, side in (("mu", mu), ("tau", tau)):
            if not isinstance(side, Source):
                raise TypeError(
                    f"{name} must be a Distribution, Masses, Oracle or PythonOracle, "
                    f"got {type(side).__name__}"
                )
        mu, tau = map(current, aligned(mu, tau))
        sides = sorted((mu, tau), key=_reluctance)
        if not _drawable(sides[0]):
            raise ValueError(
                "mu and tau are both Masses, but one of them must be sampled: give it sample="
            )
        if mu.n != tau.n:
            raise ValueError(f"mu and tau must have the same n, got {mu.n} and {tau.n}")
        checks.same_strings(mu, tau)
        if simulated and isinstance(sides[0], Masses):
            raise ValueError("the corollary's method needs a side that is not Masses to simulate")
        given = Masses if simulated else Distribution | Masses
        known = tuple(side for side in sides if isinstance(side, given))
        return Pair(tuple(side for side in sides if not isinstance(side, given)), known)

    @property
    def shape(self) -> Shape:
        first = (*self.sampled, *self.known)[0]
        return Shape(first.n, first.vocabulary, len(self.sampled))

    @property
    def sides(self) -> tuple[Any, ...]:
        return *map(as_side, self.sampled), *map(as_known, self.known)

    def lanes(self, eps: float, batch_size: int | None) -> int:
        """The most paths in a batch. JAX computes them all, so few sizes should serve every eps."""
        models = [side for side in (*self.sampled, *self.known) if traceable([side])]
        if batch_size is not None:
            return min(checks.positive_int(batch_size, "batch_size"), MAX_LANES)
        sampled, known = next(lanes for least, lanes in _LANES.items() if eps >= least)
        wanted = sampled if self.sampled else known
        full = [s.batch_size for s in self.known if isinstance(s, PythonModel) and s.batch_size]
        if full:
            # A network's step costs little more for many paths, so take all that a short run needs.
            wanted = min(*full, max(16, round(0.5 / eps**2)))
        if not traceable(self.sampled):
            # Small batches lose little when a Python sampler fails.
            wanted = 16
        return max(1, min(wanted, _EDGES_PER_BATCH // self.shape.n, lanes_for(*models)))


def _reluctance(side: Source) -> tuple[bool, bool, bool]:
    """Paths are best drawn from JAX, and then from a model whose draws cannot belie its masses."""
    return not _drawable(side), isinstance(side, Masses), not isinstance(side, PythonModel)


def _drawable(side: Source) -> bool:
    return not isinstance(side, Masses) or side.can_sample
