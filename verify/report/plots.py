"""A check's `Plot` as an image that a page can hold."""

import base64
import io
from typing import Any

import matplotlib
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from verify.evidence.record import Plot
from verify.support.output import printable

# Okabe and Ito's colours, which stay apart for colour-blind readers.
_TRUTHS = ("#0072b2", "#009e73", "#56b4e9", "#cc79a7", "#555555")
_BOUNDS = ("#d55e00", "#e69f00", "#000000")
_STYLE: dict[Any, Any] = {
    "axes.spines.right": False,
    "axes.spines.top": False,
    "font.size": 9,
    "svg.hashsalt": "prefixsim",
}


def data_uri(plot: Plot) -> str:
    """An SVG image. Labels are never read as TeX."""
    with matplotlib.rc_context(_STYLE):
        figure = Figure(figsize=(4.4, 3.2), layout="constrained")
        axes = figure.subplots()
        lines = []
        for i, curve in enumerate(plot.curves):
            colours = _BOUNDS if curve.bound else _TRUTHS
            rank = sum(other.bound == curve.bound for other in plot.curves[:i])
            style = "--" if curve.bound else ".-" if len(curve.x) <= 16 else "-"
            lines += axes.plot(curve.x, curve.y, style, color=colours[rank % len(colours)])
        axes.set_xscale("log" if plot.logx else "linear")
        axes.set_yscale("log" if plot.logy else "linear")
        axes.xaxis.set_minor_formatter(NullFormatter())
        axes.set_xlabel(printable(plot.xlabel), parse_math=False)
        axes.set_ylabel(printable(plot.ylabel), parse_math=False)
        axes.grid(alpha=0.25)
        labels = [printable(curve.label) for curve in plot.curves]
        legend = figure.legend(lines, labels, loc="outside upper center", ncols=2, frameon=False)
        for text in legend.get_texts():
            text.set_parse_math(False)
        image = io.BytesIO()
        figure.savefig(image, format="svg", metadata={"Date": None, "Creator": None})
    return "data:image/svg+xml;base64," + base64.b64encode(image.getvalue()).decode()
