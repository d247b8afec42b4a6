"""The estimator's coverage and cost."""

from typing import TYPE_CHECKING

from verify.montecarlo.plots import parts
from verify.montecarlo.result import Result, plot_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@plot_of("tv")
def tv(result: Result) -> "Figure":
    figure, (coverage, cost) = parts.panels()
    for i, ((method, distance), rows) in enumerate(parts.groups(result.rows, "method", "distance")):
        # Points that share n and eps are nudged apart.
        x = parts.scale(rows) / parts.column(rows, "eps") ** 2 * 1.06**i
        parts.points(coverage, x, rows, label=f"{method}, distance {distance:g}", **parts.series(i))
        names = {"mean": "samples", "low": "samples_low", "high": "samples_high"}
        costs = [{new: row[old] for new, old in names.items()} for row in rows]
        parts.points(cost, x, costs, **parts.series(i))
    x = parts.scale(result.rows) / parts.column(result.rows, "eps") ** 2
    worst = parts.column(result.rows, "corollary_samples")
    cost.plot(x, worst, "k_", markersize=16, label="Corollary 5.5, with explicit constants")
    coverage.axhline(result.rows[0]["bound"], label="promised", **parts.BOUND)
    coverage.set(ylabel="share of runs that are right")
    cost.set(yscale="log", ylabel="samples in a run")
    for axes in (coverage, cost):
        axes.set(xscale="log", xlim=parts.ends(x) * [0.3, 3], xlabel="n²/ε⁴")
    figure.legend(loc="outside lower center", ncols=3)
    return figure
