"""The limit on a search. Work is counted in arithmetic, so no verdict depends on a clock."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass


class Stuck(ArithmeticError):
    """This line of attack fails. Another may succeed."""


class OutOfWork(Exception):
    """The allowance is spent."""


@dataclass
class Meter:
    limit: int
    spent: int = 0
    ran_out: int = 0  # How many attempts were cut short.


_METER: ContextVar[Meter] = ContextVar("meter")


def spend(units: int) -> None:
    """Count work, in units of about one operation on one term of a polynomial."""
    if meter := _METER.get(None):
        meter.spent += units
        if meter.spent > meter.limit:
            meter.ran_out += 1
            raise OutOfWork


def interruptions() -> int:
    return _METER.get().ran_out


@contextmanager
def allowance(units: int) -> Iterator[Meter]:
    token = _METER.set(meter := Meter(units))
    try:
        yield meter
    finally:
        _METER.reset(token)


@contextmanager
def share(fraction: float) -> Iterator[None]:
    """Give one attempt a part of what is left. If it needs more, it is `Stuck`."""
    meter = _METER.get()
    limit = meter.limit
    meter.limit = meter.spent + int(fraction * (limit - meter.spent))
    try:
        yield
    except OutOfWork:
        if meter.spent > limit:
            raise
        raise Stuck("an attempt used up its share of the work") from None
    finally:
        meter.limit = limit
