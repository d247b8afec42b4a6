"""Finding randomness in a trial that does not come from its key."""

import gc
import pickle
import random
import threading
import time
from typing import Any

import numpy as np
from jax.extend import core

from verify.montecarlo.fingerprint import gives_values

# Steps that may give something new at each call.
_DRAWS = {"pure_callback", "io_callback", "buffer_callback", "rng_uniform"}
_GENERATORS = np.random.BitGenerator, random.Random


def shared_draw(jaxpr: core.Jaxpr, lanes: int) -> str | None:
    """The name of a draw that is made with no lane's values, outside a loop over the lanes."""
    for step in jaxpr.eqns:
        if step.primitive.name in _DRAWS and gives_values(step):
            if not any(lanes in getattr(atom.aval, "shape", ()) for atom in step.invars):
                return str(step.primitive.name)
        elif step.params.get("length") != lanes:
            for inner in core.jaxprs_in_params(step.params):
                if name := shared_draw(inner, lanes):
                    return name
    return None


class Watch:
    """Watches the generators of NumPy and `random` from the moment that it is made."""

    def __init__(self) -> None:
        found = (x for x in gc.get_objects() if issubclass(type(x), _GENERATORS))
        self._generators = [x for x in found if not isinstance(x, random.SystemRandom)]
        self._states, self._start = _states(self._generators), time.monotonic()

    def saw_a_draw(self) -> bool:
        """Whether one has moved since, unless other threads explain that."""
        moved = _moved(self._generators, self._states)
        return bool(moved) and not _in_use(moved, time.monotonic() - self._start)


def _states(generators: list[Any]) -> list[object]:
    return [
        each.getstate() if isinstance(each, random.Random) else pickle.dumps(each.state)
        for each in generators
    ]


def _moved(generators: list[Any], states: list[object]) -> list[Any]:
    now = _states(generators)
    return [each for each, old, new in zip(generators, states, now, strict=True) if old != new]


def _in_use(generators: list[Any], seconds: float) -> bool:
    """Whether other threads draw from all of them, as shows while this one waits."""
    states, deadline = _states(generators), time.monotonic() + min(1 + seconds, 5)
    while threading.active_count() > 1 and time.monotonic() < deadline:
        time.sleep(0.01)
        if len(_moved(generators, states)) == len(generators):
            return True
    return False
