"""`prefixsim verify`."""

import io
import sys
import time
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from verify.cli.errors import refusing_bad_input

if TYPE_CHECKING:
    from verify.checking.runner import Result, Runner
    from verify.report.run import Run


class Profile(StrEnum):
    QUICK = "quick"
    FULL = "full"


def command(
    targets: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="ID|FILE.py",
            help="A statement with its steps (6.9), a section (A), or a file of your own claims.",
            show_default=False,
        ),
    ] = None,
    seed: Annotated[int, typer.Option(min=0, help="Seed of every random check.")] = 0,
    profile: Annotated[Profile, typer.Option(help="`full` checks larger cases.")] = Profile.QUICK,
    strict: Annotated[bool, typer.Option("--strict", help="Fail on known errata too.")] = False,
    twins: Annotated[
        bool, typer.Option("--twins", help="Also require each falsified twin to be refuted.")
    ] = False,
    list_only: Annotated[bool, typer.Option("--list", help="List claims; check none.")] = False,
    json: Annotated[Path | None, typer.Option(metavar="FILE", help="Write JSON.")] = None,
    html: Annotated[Path | None, typer.Option(metavar="FILE", help="Write a web page.")] = None,
) -> None:
    """Check the paper's claims, or your own. One id alone is explained in full.

    Exit status: 0 all as expected, 1 an unexpected result, 2 bad usage or input.
    """
    from rich.console import Console

    from verify.checking.runner import Runner
    from verify.checking.selection import beside_paper, load_claims, select
    from verify.report import terminal
    from verify.report.run import Run
    from verify.support import output

    if isinstance(sys.stdout, io.TextIOWrapper):  # Not every encoding has Greek.
        sys.stdout.reconfigure(errors="backslashreplace")
    files = tuple(dict.fromkeys(t for t in targets or () if t.endswith(".py")))
    names = [target for target in targets or () if target not in files]
    console, started = Console(highlight=False), time.perf_counter()
    with refusing_bad_input():
        if list_only and (json or html):
            raise ValueError("--list checks nothing, so it has no --json or --html to write")
        for path in filter(None, (json, html)):
            if any(path.resolve() == Path(file).resolve() for file in files):
                raise ValueError(f"the report would overwrite the claims in {path}")
        output.check_writable(json, html)
        own = [claim for file in files for claim in load_claims(file)]
        claims = beside_paper(own)
        ids = select(claims, names) if names else [claim.id for claim in own] or list(claims)
    if list_only:
        console.print(terminal.listing(claims[id] for id in ids))
        return

    runner = Runner(claims, seed, "full" if profile is Profile.FULL else "quick")
    results, falsified, finished = _check(runner, ids, twins)
    seconds = time.perf_counter() - started
    origin = output.provenance(seed)
    run = Run(claims, results, origin, runner.profile, seconds, falsified, files, strict)

    if not finished:
        console.print(terminal.table(run))
        console.print(f"Interrupted after {len(results)} of {len(ids)} claims; no file is written.")
        raise typer.Exit(130)
    try:
        console.print(terminal.report(run, explain=len(names) == 1 and names[0] in claims))
    finally:  # A closed pipe must not cost the files.
        with refusing_bad_input():
            _write(run, json, html)
    raise typer.Exit(0 if run.passed else 1)


def _write(run: "Run", json: Path | None, html: Path | None) -> None:
    from verify.report.document import document
    from verify.support import output

    if json:
        output.write_json(json, document(run))
    if html:
        from verify.report.page import page

        output.write_atomically(html, page(run))


def _check(
    runner: "Runner", ids: list[str], twins: bool
) -> tuple[dict[str, "Result"], dict[str, "Result"], bool]:
    """The claims' results, their twins', and whether the run got to its end."""
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

    console = Console(stderr=True)
    name = TextColumn("{task.description}", markup=False)
    columns = BarColumn(), MofNCompleteColumn(), TimeElapsedColumn(), name
    results, falsified = {}, {}
    with Progress(
        *columns, console=console, transient=True, disable=not console.is_terminal
    ) as bar:
        task = bar.add_task("", total=len(ids))
        try:
            for id in ids:
                bar.update(task, description=id)
                results[id] = runner.result(id)
                if twins and runner.claims[id].twin is not None:
                    falsified[id] = runner.twin(id)
                bar.advance(task)
        except KeyboardInterrupt:
            return results, falsified, False
    return results, falsified, True
