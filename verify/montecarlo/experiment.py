"""A sweep of points, from its trials to its result. The paper's and a user's are run alike."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from verify.montecarlo.blocks import Point
from verify.montecarlo.checkpoint import MEASURED
from verify.montecarlo.engine import Engine
from verify.montecarlo.result import Result, Row, describe
from verify.montecarlo.sums import Moments

Tables = dict[str, list[Row]]


@dataclass(frozen=True)
class Experiment:
    """What is measured, and how to read it.

    Attributes:
        name: selects the plot, and is stored in checkpoints and results.
        axes: the values that each parameter takes.
        read: `read(point, moments, alpha)` gives the point's "rows", and any other tables.
        caption: what the rows mean.
        columns: those of the rows that a terminal shows.
        identity: whatever fixes the trials, besides the name and the axes.
        of_release: whether what is measured changes from one release of the library to the next.
    """

    name: str
    axes: Mapping[str, Any]
    read: Callable[[Point, Sequence[Moments], float], Tables]
    caption: str
    columns: tuple[str, ...]
    identity: Mapping[str, Any] = field(default_factory=dict)
    of_release: bool = False

    def measure(self, points: Sequence[Point], trials: int, **options: Any) -> Result:
        tables: Tables = {}
        count = len(points) if self.of_release else 0
        with Engine(self.name, self.axes, trials, self.identity, count, **options) as engine:
            engine.expect(len(points))
            for point in points:
                for name, rows in self.read(point, engine.run(point), engine.options.alpha).items():
                    tables.setdefault(name, []).extend(rows)
        run, caption = describe(engine), self.caption
        if self.of_release:
            caption += f" The trials ran the estimator of release {run[MEASURED]}."
        return Result(run, tables.pop("rows"), caption, self.columns, tables)
