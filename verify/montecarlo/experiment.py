"""A sweep of points, from its trials to its result. The paper's and a user's are run alike."""

from collections.abc import Callable, Sequence

from verify.montecarlo.blocks import SweepPoint
from verify.montecarlo.checkpoint import MEASURED
from verify.montecarlo.engine import Engine
from verify.montecarlo.result import Result, Row
from verify.montecarlo.sums import ExactMoments

Tables = dict[str, list[Row]]
Read = Callable[[SweepPoint, Sequence[ExactMoments], float], Tables]


def measure(
    engine: Engine, points: Sequence[SweepPoint], read: Read, caption: str, columns: tuple[str, ...]
) -> Result:
    """Run each point. `read(point, moments, alpha)` gives its "rows", and any other tables."""
    tables: Tables = {}
    with engine:
        engine.expect(len(points))
        for point in points:
            for name, rows in read(point, engine.run(point), engine.options.alpha).items():
                tables.setdefault(name, []).extend(rows)
    if MEASURED in engine.record:
        caption += f" The trials ran the estimator of release {engine.record[MEASURED]}."
    return Result(engine.record, tables.pop("rows"), caption, columns, tables)
