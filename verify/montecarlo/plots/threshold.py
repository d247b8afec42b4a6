"""The cost of each task against n²/eps², and the success curves behind it."""

import math
from typing import TYPE_CHECKING

from verify.montecarlo.plots import parts
from verify.montecarlo.result import Result, plot_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLOURS = {"estimate": "C0", "distinguish": "C1"}


@plot_of("threshold")
def threshold(result: Result) -> "Figure":
    figure, (cost, curves) = parts.panels(height=5.4)
    names = {
        "estimate": "to estimate μ(x) within 1 ± ε (Algorithm 7)",
        "distinguish": "to tell D_yes from D_no (likelihood ratio)",
    }
    for (task,), rows in parts.groups(result.rows, "task"):
        fits = [fit for fit in result.tables["exponents"] if fit["task"] == task]
        powers = [f"{f['factor']}: {f['mean']:.3f} ± {f['high'] - f['mean']:.3f}" for f in fits]
        label = names[task] + ("\npower of " + ", of ".join(powers) if powers else "")
        parts.points(
            cost, parts.scale(rows), rows, color=_COLOURS[task], label=label.replace("eps", "ε")
        )
    ends = parts.ends(parts.scale(result.rows))
    cost.plot(ends, ends, label="n²/ε², the paper's budget", **parts.BOUND)
    floor = min(row["floor"] / parts.scale([row])[0] for row in result.rows if row["floor"])
    label = f"no algorithm distinguishes below n²/({math.ceil(1 / floor)} ε²)\n"
    label += "(Lemma 6.14 has n²/(2.8·10²⁵ ε²), for a weaker test)"
    cost.set(xscale="log", yscale="log", xlim=ends, ylim=(ends[0] * floor / 4, ends[1] * 300))
    cost.fill_between(ends, cost.get_ylim()[0], floor * ends, color="0.85", label=label)
    cost.set(
        xlabel="n²/ε²",
        ylabel="samples for success 2/3",
        title="Cost of estimating and of distinguishing",
    )
    handles, labels = cost.get_legend_handles_labels()
    cost.legend(handles[2:] + handles[:2], labels[2:] + labels[:2], loc="upper left", fontsize=9)

    for (task,), rows in parts.groups(result.tables["curves"], "task"):
        x = parts.column(rows, "samples") / parts.scale(rows)
        parts.points(curves, x, rows, color=_COLOURS[task], label=task, markersize=2.5)
    curves.axvline(1, **parts.BOUND)
    curves.axhline(2 / 3, **parts.GUIDE)
    curves.set(xscale="log", xlim=(1e-5, 10), ylim=(0, 1.03), title="Success, for every n and ε")
    curves.set(xlabel="samples / (n²/ε²)", ylabel="success")
    curves.legend(loc="upper left")
    return figure
