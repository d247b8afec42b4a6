"""E KL beside n/m, and their ratio."""

import math
from typing import TYPE_CHECKING

from verify.montecarlo.plots import parts
from verify.montecarlo.result import Result, plot_of
from verify.support.pictures import literal

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@plot_of("kl")
def kl(result: Result) -> "Figure":
    figure, (whole, ratio) = parts.panels()
    for i, ((family,), rows) in enumerate(parts.groups(result.rows, "family")):
        bounds, style = parts.column(rows, "bound"), parts.series(i)
        parts.points(whole, bounds, rows, label=literal(family), **style)
        parts.points(ratio, parts.column(rows, "m"), rows, bounds, **style)
    ends = parts.ends(parts.column(result.rows, "bound"))
    whole.plot(ends, ends, label="n/m (Lemma 5.3)", **parts.BOUND)
    whole.set(xscale="log", yscale="log", xlabel="n/m", ylabel="E KL, bits")
    whole.legend()
    ratio.axhline(1, label="Lemma 5.3", **parts.BOUND)
    ratio.axhline(1 / (2 * math.log(2)), label="limit for large m: 1/(2 ln 2)", **parts.GUIDE)
    ratio.set(xscale="log", ylim=(0, 1.15), xlabel="m, samples an edge", ylabel="E KL / (n/m)")
    ratio.legend(loc="lower right")
    return figure
