"""The law of mu(x) under D_yes and D_no, with the lemmas' bounds on its tails."""

import math
from typing import TYPE_CHECKING

from verify.montecarlo.plots import parts
from verify.montecarlo.result import Result, plot_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLOURS = {"yes": "C0", "no": "C1"}


@plot_of("gap")
def gap(result: Result) -> "Figure":
    figure, panels = parts.panels()
    for axes in panels:
        for i, ((n, eps), own) in enumerate(parts.groups(result.tables["law"], "n", "eps")):
            for (law,), rows in parts.groups(own, "law"):
                x, style = parts.column(rows, "log_mass") / eps, parts.series(i)
                style.update(color=_COLOURS[law], label=f"D_{law}, n = {n:g}, ε = {eps:g}")
                parts.points(axes, x, rows, **style)
        # On this scale the cuts hardly move with n or eps. Those of the last point are drawn.
        cuts = {row["event"]: row["log_cut"] / eps for row in result.rows[-2:]}
        for name, x in zip(("$p_H$", "$p_L$"), cuts.values(), strict=True):
            axes.axvline(x, **parts.GUIDE)
            axes.text(x, 1.02, name, transform=axes.get_xaxis_transform(), ha="center")
        axes.set(xlabel=r"$t$", ylabel=r"Pr[ ln$(2^n \mu(x))\ /\ ε\ \leq\ t$ ]")
    for row in result.rows[-3:]:
        most, x = row["event"] == "not H", cuts[row["event"]]
        panels[1].plot(x, row["bound"], marker=7 if most else 6, color="black", zorder=3)
        text = f"{'≤' if most else '≥'} $e^{{{math.log(row['bound']):g}}}$ (Lemma {row['lemma']})"
        side, shift = ("right", -8) if row["law"] == "no" else ("left", 8)
        style = {"textcoords": "offset points", "ha": side, "fontsize": "small"}
        panels[1].annotate(text, (x, row["bound"]), (shift, -4), **style)
    panels[1].set(yscale="log", ylim=(1e-10, 3))
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return figure
