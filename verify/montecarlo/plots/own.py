"""A user's means along the first keyword that varies, in a series for each setting of the rest."""

from typing import TYPE_CHECKING, Any

import numpy as np

from verify.montecarlo.plots import parts
from verify.montecarlo.result import Result, plot_of
from verify.support.pictures import literal

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@plot_of("run")
def run(result: Result) -> "Figure":
    figure, (axes,) = parts.panels("a")
    sweep = result.run["parameters"]
    along, *others = [name for name in sweep if len(sweep[name]) > 1] or list(sweep)[:1] or [""]
    ticks = sweep.get(along, [""])
    words = any(isinstance(tick, str | bool) for tick in ticks)
    for i, (setting, rows) in enumerate(parts.groups(result.rows, *others)):
        x = np.arange(len(rows)) if words else parts.column(rows, along)
        label = ", ".join(f"{name} = {value}" for name, value in zip(others, setting, strict=True))
        parts.points(axes, x, rows, label=literal(label) or "mean", **parts.series(i))
        if side := rows[0]["side"]:
            order, name = np.argsort(x), f"bound ({side.replace('_', ' ')})" * (i == 0)
            line: dict[str, Any] = parts.BOUND | {"marker": "_", "markersize": 12, "color": f"C{i}"}
            axes.plot(x[order], parts.column(rows, "bound")[order], label=name, **line)
    if words:
        axes.set_xticks(range(len(ticks)), [literal(str(tick)) for tick in ticks])
    else:
        axes.set_xscale(_scale(np.array(ticks)))
    heights = [row[name] for row in result.rows for name in ("mean", "bound")]
    axes.set_yscale(_scale(np.array([height for height in heights if height is not None])))
    axes.set(xlabel=along, ylabel="mean of the trial")
    axes.legend()
    return figure


def _scale(values: np.ndarray) -> str:
    return "log" if 0 < 30 * values.min() < values.max() else "linear"
