"""What a reader of a run wants first: the main results, a line a statement, and the errata."""

from collections.abc import Iterable, Iterator, Mapping

from rich.console import RenderableType
from rich.table import Column, Table
from rich.text import Text

from verify.checking.runner import Result
from verify.evidence.record import Verdict
from verify.report.dependencies import repair_of, statement_of
from verify.report.run import MAIN_RESULTS, SEVERITY_MEANINGS, VerifierRun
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
_VERDICT_KEY = (
    "proved: on its whole range; exact: up to a stated size; tested: by statistics or a search; "
    "conditional: its constants and premises hold; refuted: has a counterexample"
)


def overview(run: VerifierRun, steps: bool) -> Iterator[RenderableType]:
    """Each part that is not empty, under its heading. With `steps`, every claim has a line."""
    results, hidden = run.results, () if steps else hidden_steps(run)
    shown = [result for id, result in results.items() if id not in hidden]
    library = [r for r in shown if r.claim.id.partition(".")[0] in _LIBRARY]
    if len(shown) > 20:
        yield from _opening(run, steps)
    parts = {"Statements": [r for r in shown if r not in library], "The library": library}
    for heading, part in parts.items():
        if part:
            yield from _section(heading, table(part, margins=steps))
    for severity, errors in run.errors.items():
        if errors:
            meaning = f" ({SEVERITY_MEANINGS[severity]})"
            yield from _section(f"Errata, {severity}", _errata(run, errors), meaning)


def _section(heading: str, rows: Table, remark: str = "") -> tuple[RenderableType, ...]:
    return Text.assemble((heading, "bold underline"), remark), rows, Text()


def _opening(run: VerifierRun, margins: bool) -> Iterator[RenderableType]:
    """For a long report: its outcome, what the verdicts mean, and the main results."""
    main = [run.results[id] for id in MAIN_RESULTS if id in run.results]
    failed = ", ".join(result.claim.id for result in main if not result.verdict.holds)
    outcome = Text(run.headline, "bold green" if run.passed else "bold red")
    if failed:
        outcome.append(f" Of the main results, this run does not establish {failed}.")
    elif len(main) == len(MAIN_RESULTS):
        outcome.append(" The main results stand.")
    yield from (outcome, Text(_VERDICT_KEY, "dim"), Text())
    if main:
        yield from _section("Main results", table(main, margins, MAIN_RESULTS))


def hidden_steps(run: VerifierRun) -> set[str]:
    """The steps that went as declared, and whose statement has a line of its own."""
    steps = {id for id in run.results if "/" in id and statement_of(id) in run.results}
    return steps - run.surprises.keys()


def table(results: Iterable[Result], margins: bool = True, roles: Mapping[str, str] = {}) -> Table:
    """One row a claim. Its role, if it has one, comes before its title."""
    names = [Column(name, no_wrap=True) for name in ("id", "verdict", "basis")]
    rows = _table(*names, Column("claim", overflow="fold"), header=margins)
    if margins:
        rows.add_column("margin", justify="right", no_wrap=True)
    for result in results:
        id, title = result.claim.id, Text(to_text(result.claim.title))
        if id in roles:
            title = Text.assemble(f"{roles[id]}: ", title)
        if result.claim.erratum:
            title.append(f" (erratum: {result.claim.severity})", "yellow")
        margin = [f"{result.margin.value:.3g}" if result.margin else ""] if margins else []
        name = Text(id, "" if "/" in id else "bold")
        rows.add_row(name, verdict(result), Text(result.basis, "dim"), title, *margin)
    return rows


def verdict(result: Result) -> Text:
    known = result.claim.erratum and result.as_expected
    return Text(result.verdict, "yellow" if known else COLOURS[result.verdict])


def _errata(run: VerifierRun, errors: list[Result]) -> Table:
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
