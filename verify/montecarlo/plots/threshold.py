"""The cost of each task over n²/eps², beside its proved floor, and the success curves behind it."""

from typing import TYPE_CHECKING, Any

import numpy as np

from verify.montecarlo.plots import parts
from verify.montecarlo.result import Result, Row, plot_of
from verify.support.floors import least_to_estimate

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_COLOURS = {"estimate": "C0", "distinguish": "C1", "whole": "C2"}
_IMPOSSIBLE: dict[str, Any] = {"facecolor": "0.87", "edgecolor": "0.45", "linewidth": 0.8}


@plot_of("threshold")
def threshold(result: Result) -> "Figure":
    figure, (estimating, distinguishing, curves) = parts.panels("ac;bc", 5.8, height_ratios=(5, 2))
    _estimating(estimating, result)
    _distinguishing(distinguishing, result)
    for axes in (estimating, distinguishing):
        axes.set(xscale="log", xlim=parts.ends(parts.scale(result.rows)))
        axes.set(ylabel="samples / (n²/ε²)")
    distinguishing.set(xlabel="n²/ε²")
    _success(curves, result)
    return figure


def _estimating(axes: "Axes", result: Result) -> None:
    constants = result.tables["constants"]
    scale, lower = parts.scale(constants), parts.column(constants, "lower")
    upper = np.median(parts.column(constants, "upper"))
    axes.axhline(1, **parts.BOUND)
    axes.text(0.01, 1.01, "the paper's budget", transform=axes.get_yaxis_transform(), fontsize=8.5)
    _floor(axes, scale, lower)
    proved = f"ruled out by claim 1.3/sharp: up to {lower.max():.3f}\n"
    proved += "Lemma 6.14 has 1/(2.8·10²⁵), for success 1 − e⁻²⁰"
    axes.text(0.5, 0.1, proved, transform=axes.transAxes, ha="center", fontsize=9)
    _measured(axes, result, "estimate", "next-bit samples (Algorithm 7)")
    whole = [{**row, "mean": row["upper"]} for row in constants]
    label = f"whole samples, every bit on x counted: {upper:.2f}"
    parts.points(axes, scale, whole, color=_COLOURS["whole"], label=label)
    axes.set(ylim=(0, 1.1), title="Estimating μ(x) within 1 ± ε, with success 2/3")
    _legend(axes, 0.52)


def _distinguishing(axes: "Axes", result: Result) -> None:
    rows = _measured(axes, result, "distinguish", "likelihood ratio")
    scale = parts.scale(rows)
    _floor(axes, scale, parts.column(rows, "floor") / scale)
    proved = "ruled out by the steps of claim A.7/sharp"
    axes.text(0.5, 0.04, proved, transform=axes.transAxes, ha="center", fontsize=9)
    axes.set(ylim=(0, 0.014), title="Telling D_yes from D_no, from next-bit samples")
    _legend(axes, 0.6)


def _legend(axes: "Axes", height: float) -> None:
    axes.legend(loc=(0.02, height), fontsize=8.5, edgecolor="0.6").set_in_layout(False)


def _measured(axes: "Axes", result: Result, task: str, name: str) -> list[Row]:
    rows = [row for row in result.rows if row["task"] == task]
    scale = parts.scale(rows)
    fits = [fit for fit in result.tables["exponents"] if fit["task"] == task]
    powers = [f"{f['factor']}: {f['mean']:.2f} ± {f['high'] - f['mean']:.2f}" for f in fits]
    label = f"{name}: {np.median(parts.column(rows, 'mean') / scale):.2g}"
    label += "\npower of " + ", of ".join(powers).replace("eps", "ε") if powers else ""
    parts.points(axes, scale, rows, scale, color=_COLOURS[task], label=label)
    return rows


def _floor(axes: "Axes", scale: np.ndarray, floors: np.ndarray) -> None:
    """Shade below the floors. Each stretch of the axis gets the least floor at or beyond it."""
    order = np.argsort(scale)
    least = np.minimum.accumulate(floors[order][::-1])[::-1]
    x = [scale.min() / 1.5, *scale[order], scale.max() * 1.5]
    axes.fill_between(x, 0, [least[0], *least, least[-1]], **_IMPOSSIBLE)


def _success(axes: "Axes", result: Result) -> None:
    largest = max(result.rows, key=lambda row: row["n"] / row["eps"])
    n, eps = largest["n"], largest["eps"]
    failures = np.concatenate([np.linspace(0.97, 0.03, 32), [0.01, 1e-3, 1e-9]])
    least = [least_to_estimate(n, eps, failure) * (eps / n) ** 2 for failure in failures]
    steps = {task: rows for (task,), rows in parts.groups(result.tables["curves"], "task")}
    for colour, task, cost, label in (
        ("distinguish", "distinguish", "samples", "distinguish"),
        ("estimate", "estimate", "samples", "estimate, next bits"),
        ("whole", "estimate", "whole_samples", "estimate, whole samples"),
    ):
        x = parts.column(steps[task], cost) / parts.scale(steps[task])
        parts.points(axes, x, steps[task], color=_COLOURS[colour], label=label, markersize=2.5)
    label = f"limit of claim 1.3/sharp\n(n = {n}, ε = {eps:g})"
    axes.plot(least, 1 - failures, color="0.2", linewidth=1.2, label=label)
    axes.axvline(1, **parts.BOUND)
    axes.axhline(2 / 3, **parts.GUIDE)
    axes.set(xscale="log", xlim=(1e-4, 10), ylim=(0, 1.03), title="Success, for every n and ε")
    axes.set(xlabel="samples / (n²/ε²)", ylabel="success")
    _legend(axes, 0.27)
