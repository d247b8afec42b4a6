"""What the pictures share. Matplotlib is imported only when one is drawn."""

from collections.abc import Iterable, Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from verify.montecarlo.result import Row
from verify.support.pictures import render

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

BOUND: dict[str, Any] = {"color": "black", "linestyle": "--", "linewidth": 1}
GUIDE: dict[str, Any] = {"color": "0.5", "linestyle": ":", "linewidth": 1}
_MARKERS = "osD^vP*X"


def panels(mosaic: str = "ab", height: float = 4.4, **grid: Any) -> tuple["Figure", list["Axes"]]:
    """A figure, and its panels in the order of their letters in `mosaic`."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(5.4 * len(mosaic.split(";")[0]), height), layout="constrained")
    # A notebook shows a plain `Figure` only once pyplot has been used.
    figure.__dict__["_repr_png_"] = partial(render, figure)
    row = [axes for _, axes in sorted(figure.subplot_mosaic(mosaic, **grid).items())]
    for axes in row:
        axes.spines[["top", "right"]].set_visible(False)
    return figure, row


def series(i: int) -> dict[str, Any]:
    """The style of the i-th series in a panel."""
    return {"color": f"C{i}", "marker": _MARKERS[i % len(_MARKERS)]}


def points(axes: "Axes", x: np.ndarray, rows: list[Row], unit: Any = 1, **style: Any) -> None:
    """The rows' means over `unit`, with their intervals."""
    mean, low, high = (column(rows, name) / unit for name in ("mean", "low", "high"))
    style = {"marker": "o", "markersize": 4, "linestyle": "", "elinewidth": 1, **style}
    axes.errorbar(x, mean, np.maximum([mean - low, high - mean], 0), **style)


def groups(rows: Iterable[Row], *names: str) -> Iterator[tuple[tuple[Any, ...], list[Row]]]:
    groups: dict[tuple[Any, ...], list[Row]] = {}
    for row in rows:
        groups.setdefault(tuple(row[name] for name in names), []).append(row)
    return iter(groups.items())


def column(rows: list[Row], name: str) -> np.ndarray:
    return np.array([row[name] for row in rows], float)


def scale(rows: list[Row]) -> np.ndarray:
    return (column(rows, "n") / column(rows, "eps")) ** 2


def ends(values: np.ndarray) -> np.ndarray:
    return np.array([values.min() / 2, values.max() * 2])
