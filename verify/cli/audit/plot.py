"""The evidence against the tokens read."""

from pathlib import Path

import numpy as np

import prefixsim_jax as ps
from verify.support import pictures


def draw(path: Path, found: ps.Audit) -> None:
    from matplotlib.figure import Figure

    tokens, evidence = (np.r_[0, each] for each in found.curve)
    needed = -np.log10(found.alpha)
    evidence = evidence / np.log(10)
    # An impossible token gives infinite evidence, which is drawn as leaving the frame.
    top = 1.1 * max(2 * needed, evidence[np.isfinite(evidence)].max())
    bottom = min(-needed, 1.1 * evidence[np.isfinite(evidence)].min())

    figure = Figure(figsize=(6.4, 4), layout="constrained")
    axes = figure.subplots()
    axes.plot(tokens, evidence.clip(2 * bottom, 2 * top), color="C0")
    axes.axhline(needed, color="0.4", linestyle="--", label=f"rejects at α = {found.alpha:g}")
    title = f"Not rejected in {found.tokens:,} tokens"
    if found.rejected_at is not None:
        axes.axvline(found.rejected_at, color="C3", linewidth=0.8)
        title = f"Rejected after {found.rejected_at:,} tokens"
    axes.set(title=title, xlabel="tokens read", ylabel="log₁₀ of the evidence")
    axes.set(xlim=(0, max(found.tokens, 1)), ylim=(bottom, top))
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside lower center", frameon=False)
    pictures.write(path, figure, dpi=130)
