"""What a reader of a run wants first: the main results, a line a statement, and the errata."""

from collections.abc import Iterable, Iterator

from rich.console import RenderableType
from rich.table import Column, Table
from rich.text import Text

from verify.checking.runner import Result
from verify.evidence.record import Verdict
from verify.report.dependencies import repair_of, statement_of
from verify.report.run import MAIN_RESULTS, SEVERITY_MEANINGS, Run
from verify.report.tex import to_text

COLOURS = {
    Verdict.PROVED: "green",
    Verdict.EXACT: "green",
    Verdict.TESTED: "cyan",
    Verdict.CONDITIONAL: "blue",
    Verdict.UNDECIDED: "bold magenta",
    Verdict.REFUTED: "bold red",
}
_LIBRARY = ("E", "L")


def overview(run: Run, steps: bool) -> Iterator[RenderableType]:
    """Each part that is not empty, under its heading. With `steps`, every claim has a line."""
    results, hidden = run.results, () if steps else hidden_steps(run)
    shown = [result for id, result in results.items() if id not in hidden]
    library = [r for r in shown if r.claim.id.partition(".")[0] in _LIBRARY]
    parts = {
        "Main results": [results[id] for id in MAIN_RESULTS if id in results and len(shown) > 20],
        "Statements": [r for r in shown if r not in library],
        "The library": library,
    }
    for heading, part in parts.items():
        if part:
            yield from (Text(heading, "bold underline"), table(part, margins=steps), Text())
    for severity, errors in run.errors.items():
        if errors:
            heading = f"Errata, {severity}"
            yield Text.assemble((heading, "bold underline"), f" ({SEVERITY_MEANINGS[severity]})")
            yield from (_errata(run, errors), Text())


def hidden_steps(run: Run) -> set[str]:
    """The steps that went as declared, and whose statement has a line of its own."""
    steps = {id for id in run.results if "/" in id and statement_of(id) in run.results}
    return steps - run.surprises.keys()


def table(results: Iterable[Result], margins: bool = True) -> Table:
    """One row a claim."""
    names = [Column(name, no_wrap=True) for name in ("id", "verdict", "basis")]
    rows = _table(*names, Column("claim", overflow="fold"), header=margins)
    if margins:
        rows.add_column("margin", justify="right", no_wrap=True)
    for result in results:
        id, title = result.claim.id, Text(to_text(result.claim.title))
        if result.claim.erratum:
            title.append(f" (erratum: {result.claim.severity})", "yellow")
        margin = [f"{result.margin.value:.3g}" if result.margin else ""] if margins else []
        name = Text(id, "" if "/" in id else "bold")
        rows.add_row(name, verdict(result), Text(result.basis, "dim"), title, *margin)
    return rows


def verdict(result: Result) -> Text:
    known = result.claim.erratum and result.as_expected
    return Text(result.verdict, "yellow" if known else COLOURS[result.verdict])


def _errata(run: Run, errors: list[Result]) -> Table:
    rows = _table(Column(no_wrap=True), Column(overflow="fold"), Column(no_wrap=True), header=False)
    for result in errors:
        id, title = result.claim.id, to_text(result.claim.title)
        repeats = [other.claim.id for other in run.errata if other.claim.same_as == id]
        title += f" (also {', '.join(repeats)})" if repeats else ""
        repair = run.results.get(repair_of(run.claims, id) or "")
        mended = Text.assemble("repair ", verdict(repair)) if repair else Text()
        rows.add_row(Text(id, "yellow"), Text(title), mended)
    return rows


def _table(*columns: Column, header: bool) -> Table:
    return Table(*columns, box=None, pad_edge=False, show_header=header, header_style="dim")
