"""`prefixsim distance`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from verify.cli.errors import refuse, refusing_bad_input

if TYPE_CHECKING:
    import prefixsim_jax as ps
    from verify.cli.samplers import Comparison

_NAME = "MODULE:FUNCTION"


def command(
    file: Annotated[
        Path | None, typer.Argument(metavar="FILE.cnf", help="A DIMACS formula.")
    ] = None,
    eps: Annotated[float, typer.Option(help="Half the width of the interval.")] = 0.1,
    alpha: Annotated[float, typer.Option(help="The chance that the interval misses.")] = 0.05,
    sampler: Annotated[
        str | None, typer.Option(metavar=_NAME, help="Your `f(prefix, count)`, in place of CMSGen.")
    ] = None,
    against: Annotated[
        str | None, typer.Option(metavar=_NAME, help="A second sampler, in place of uniform.")
    ] = None,
    n: Annotated[
        int | None, typer.Option(min=1, help="Bits a sample, if there is no file.")
    ] = None,
    max_samples: Annotated[
        float | None, typer.Option(min=1, help="Stop here, with a wider interval if need be.")
    ] = None,
    check_conditioning: Annotated[
        bool, typer.Option("--check-conditioning", help="Test conditioned against plain runs too.")
    ] = False,
    cost: Annotated[
        bool, typer.Option("--cost", help="Show the worst-case cost and stop.")
    ] = False,
    seed: Annotated[
        int, typer.Option(min=0, max=2**32 - 1, help="Seed of CMSGen and the paths.")
    ] = 0,
    json: Annotated[Path | None, typer.Option(metavar="FILE", help="Write JSON.")] = None,
) -> None:
    """How far a sampler is from uniform, or from another, in total variation."""
    import prefixsim_jax as ps
    from verify.cli.samplers import comparison
    from verify.support import output
    from verify.support.parameters import whole

    with refusing_bad_input():
        if json and file and json.resolve() == file.resolve():
            raise ValueError(f"--json would overwrite the formula in {file}")
        if not (0 < eps < 1 and 0 < alpha < 1):
            raise ValueError(
                f"--eps and --alpha must lie strictly between 0 and 1, got {eps}, {alpha}"
            )
        cap = None if max_samples is None else whole(max_samples, "--max-samples", 1)
        output.check_writable(json)
        try:
            sides = comparison(file, n, sampler, against, seed)
        except ImportError as error:
            refuse(str(error))
        worst = ps.tv_cost(sides.sampler, sides.reference, eps, alpha).samples
        document: dict[str, Any] = {
            "schema": 1,
            "measured": sides.measured,
            "against": sides.against,
            "n": sides.sampler.n,
            "models": sides.models,
            "variables": sides.variables,
            "eps": eps,
            "alpha": alpha,
            "worst_case_samples": min(worst, cap or worst),
        }
        _say("measured", sides.measured)
        _say("against", sides.against)
        _say(
            "size",
            f"n = {sides.sampler.n}"
            + (f", {_count(sides.models)} solutions" if sides.models else ""),
        )
        _say("worst case", f"{document['worst_case_samples']:,} samples")

        stop = None
        if check_conditioning and sampler and not cost:
            _require_strings(sides.sampler)
        if not cost:
            stop = _estimate(sides, document, seed, cap)
        if check_conditioning and not (cost or stop):
            stop = _check(sides, document)
        if json:
            output.write_json(json, document | output.provenance(seed))
    if isinstance(stop, KeyboardInterrupt):
        raise typer.Exit(130)
    if stop:
        refuse(str(stop))


def _estimate(
    sides: "Comparison", document: dict[str, Any], seed: int, max_samples: int | None
) -> BaseException | None:
    """Add the estimate to `document`, also if it is cut short, and return what cut it short."""
    import jax
    from rich.console import Console

    import prefixsim_jax as ps

    stop: BaseException | None = None
    found: dict[str, Any] = {"value": 0.5, "low": 0.0, "high": 1.0}
    eps, alpha = document["eps"], document["alpha"]
    oracles = [
        side for side in (sides.sampler, sides.reference) if isinstance(side, ps.PythonOracle)
    ]

    with Console(stderr=True).status("starting") as status:

        def record(estimate: ps.Estimate) -> None:
            found.update({name: float(getattr(estimate, name)) for name in found})
            status.update(
                f"{found['low']:.3f} to {found['high']:.3f}, {estimate.samples:,} samples"
            )

        try:
            pair = jax.random.key(seed), sides.sampler, sides.reference
            record(ps.estimate_tv(*pair, eps, alpha, max_samples=max_samples, progress=record))
        except (ps.SamplerError, KeyboardInterrupt) as error:
            stop = error

    reached = found["high"] - found["low"] <= 2 * eps + 1e-6
    samples, bits = sum(o.samples for o in oracles), sum(o.bits for o in oracles)
    document.update(found, samples=samples, bits=bits, reached_eps=reached)
    if stop and not samples:
        return stop
    interval = f"[{found['low']:.3f}, {found['high']:.3f}] with probability {1 - alpha:g}"
    _say("distance", f"{found['value']:.3f}, in {interval}")
    _say("spent", f"{samples:,} prefix samples, {bits:,} bits")
    if not reached:
        cause = "the run was cut short" if stop else "the sample cap was reached"
        _say("note", f"{cause}: the interval is valid, but wider than 2 x {eps:g}")
    return stop


def _require_strings(sampler: "ps.PythonOracle") -> None:
    """Spend one sample, so that a test which cannot run is refused before the estimate."""
    import prefixsim_jax as ps

    try:
        ps.check_conditioning(ps.PythonOracle(sampler.sample, sampler.n), samples=1)
    except ps.SamplerError as error:
        refuse(str(error))


def _check(sides: "Comparison", document: dict[str, Any]) -> BaseException | None:
    import prefixsim_jax as ps

    try:
        found = ps.check_conditioning(sides.sampler)
    except (ps.SamplerError, ValueError, KeyboardInterrupt) as error:
        return error
    document["conditioning"] = found._asdict()
    if found.p_value <= document["alpha"]:
        prefix = "".join(map(str, found.prefix or ()))
        finding = (
            f"differs from the plain runs: after {prefix}, the next bit is 1 in {found.plain:.0%} "
            f"of plain and {found.conditioned:.0%} of conditioned runs"
        )
    else:
        finding = f"no difference from the plain runs found at {found.tested} prefixes"
    _say("conditioning", f"{finding} (p = {found.p_value:.2g}; {found.samples:,} more samples)")
    return None


def _count(models: int) -> str:
    return f"{models:,}" if models < 10**30 else f"about 2^{models.bit_length()}"


def _say(label: str, text: str) -> None:
    from verify.support.output import printable

    typer.echo(f"{label:<13}{printable(text)}")
