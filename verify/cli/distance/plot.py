"""Each variable's frequency in the plain output, against its exact share under the target."""

from pathlib import Path
from typing import Any

import numpy as np

from prefixsim_jax import sat
from verify.cli.labels import say
from verify.support import pictures

_NAMED = 5


def draw(path: Path, target: sat.Target, document: dict[str, Any]) -> None:
    from matplotlib.figure import Figure

    shares, frequencies = target.marginals(), document["frequencies"]
    (known,) = np.nonzero(np.isfinite(shares))
    if len(known) < target.n:
        shown = f"{len(known)} of {target.n} variables"
        say("note", f"the plot shows {shown}: the rest were not counted")
    # Hoeffding's radius, shared among the variables.
    radius = np.sqrt(np.log(2 * target.n / document["alpha"]) / (2 * document["samples"]))

    figure = Figure(figsize=(6.4, 7.4), layout="constrained")
    axes = figure.subplots()
    ends = np.array([0, 1])
    axes.fill_between(ends, ends - radius, ends + radius, color="0.88", label="sampling noise")
    axes.plot(ends, ends, color="0.4", linewidth=0.8)
    # Variables that always agree would hide each other.
    places = np.c_[shares, frequencies][known].round(9)
    apart = known[np.unique(places, axis=0, return_index=True)[1]]
    worst = apart[np.argsort(-np.abs(frequencies - shares)[apart], kind="stable")[:_NAMED]]
    rest = np.setdiff1d(known, worst)
    axes.scatter(shares[rest], frequencies[rest], s=12, color="0.25", alpha=0.6, linewidths=0)
    for i, marker in zip(worst, "osD^v", strict=False):
        label = (
            f" {pictures.literal(target.names[i])}: {frequencies[i]:.0%} against {shares[i]:.0%}"
        )
        axes.scatter(shares[i], frequencies[i], s=44, marker=marker, label=label)
    axes.set(xlim=(-0.02, 1.02), ylim=(-0.02, 1.02), title="How often each variable is 1")
    axes.set_xlabel("exact share under the target")
    axes.set_ylabel(f"frequency in {document['samples']:,} plain samples")
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside lower center", frameon=False, fontsize="small")
    pictures.write(path, figure, dpi=130)
