"""A run in the terminal. All text goes through `Text`, so none of it is read as markup."""

from collections.abc import Iterable, Iterator

from rich import box
from rich.console import Group, RenderableType
from rich.padding import Padding
from rich.table import Column, Table
from rich.text import Text

from verify.checking.claim import Claim
from verify.checking.runner import FALSE_ALARM_BUDGET, Result
from verify.evidence.record import Evidence, Verdict
from verify.report.dependencies import repair_of, touched_by
from verify.report.run import Run, counted, located, premise_of, taken_on_trust
from verify.report.tex import to_text
from verify.support.output import printable

_COLOURS = {
    Verdict.PROVED: "green",
    Verdict.EXACT: "green",
    Verdict.TESTED: "cyan",
    Verdict.CONDITIONAL: "blue",
    Verdict.UNDECIDED: "bold magenta",
    Verdict.REFUTED: "bold red",
}


def report(run: Run, explain: bool) -> Group:
    """The table and summary, after every claim in full or else only those that went wrong."""
    explained = [_explanation(run, id) for id in (run.results if explain else run.root_causes)]
    rows: list[RenderableType] = [] if explain and len(run.results) == 1 else [table(run), Text()]
    return Group(*explained, *rows, _summary(run))


def listing(claims: Iterable[Claim]) -> Table:
    """Ids and titles."""
    rows = Table(Column("id", no_wrap=True), "claim", box=None, pad_edge=False)
    for claim in claims:
        rows.add_row(Text(claim.id), Text(to_text(claim.title)))
    return rows


def table(run: Run) -> Table:
    """One row a claim."""
    rows = Table(
        Column("id", no_wrap=True),
        Column("verdict", no_wrap=True),
        Column("claim", overflow="fold"),
        Column("margin", justify="right", no_wrap=True),
        box=box.SIMPLE_HEAD,
        show_edge=False,
        pad_edge=False,
        collapse_padding=True,
    )
    for id, result in run.results.items():
        style = "dim" if "/" in id else ""
        title = Text(to_text(result.claim.title), style)
        if result.claim.erratum:
            title.append(" (erratum)", "yellow")
        margin = f"{result.margin.value:.3g}" if result.margin else ""
        rows.add_row(Text(id, style or "bold"), _verdict(result), title, Text(margin, style))
    return rows


def _explanation(run: Run, id: str) -> Group:
    """One claim in full: what it says, the evidence, and what depends on it."""
    result = run.results[id]
    claim = result.claim
    facts = Table.grid(Column(style="dim", no_wrap=True), Column(overflow="fold"), padding=(0, 2))
    for name, value in _facts(run, result):
        facts.add_row(name, Text(printable(value)) if isinstance(value, str) else value)
    heading = Text.assemble((f"{id}  {to_text(claim.title)}", "bold"), "  ", _verdict(result))
    return Group(heading, Padding(facts, (0, 0, 1, 2), expand=False))


def _summary(run: Run) -> Text:
    """The counts, the run's provenance, and last of all whether it passed."""
    counts = ", ".join(f"{count} {verdict}" for verdict, count in run.counts.items() if count)
    text = Text(f"{counted(len(run.results), 'claim')} in {run.seconds:.1f} s: {counts}\n")
    if run.twins:
        caught = sum(twin.verdict is Verdict.REFUTED for twin in run.twins.values())
        text.append(f"{caught} of {counted(len(run.twins), 'falsified twin')} refuted\n")
    origin, versions = run.provenance, run.provenance["versions"]
    risk = f"false-alarm chance ≤ {run.false_alarm:.2g} of a budget of {FALSE_ALARM_BUDGET:g}"
    text.append(
        "margin: the least slack found in an inequality, negative where it fails\n"
        f"seed {origin['seed']}, profile {run.profile}, "
        f"{risk if run.false_alarm else 'no statistical check'}\n"
        f"prefixsim {versions['prefixsim-jax']}, jax {versions['jax']}, "
        f"numpyro {versions['numpyro']}, {origin['device']['kind']}, "
        f"default precision {origin['precision']}\n",
        "dim",
    )
    for id, surprise in run.surprises.items():
        text.append(f"{id}: {surprise}\n", "red")
    return text.append(run.headline, "bold green" if run.passed else "bold red")


def describe(evidence: Evidence) -> str:
    """One piece of evidence as plain lines."""
    role = ", cross-check" if evidence.corroborates else ""
    lines = [f"{evidence.verdict} by {evidence.method}{role}: {evidence.summary}"]
    if evidence.margin:
        lines.append(f"margin {located(evidence.margin)}")
    if evidence.counterexample:
        values = "; ".join(f"{name} = {value}" for name, value in evidence.counterexample.items())
        lines.append(f"counterexample: {values}")
    if evidence.false_alarm:
        lines.append(f"false-alarm chance ≤ {evidence.false_alarm:.2g}")
    return printable("\n".join(lines))


def _facts(run: Run, result: Result) -> Iterator[tuple[str, RenderableType]]:
    claim = result.claim
    yield "says", to_text(claim.statement)
    if claim.line:
        yield "source", f"line {claim.line} of the paper's TeX"
    if claim.uses:
        yield "uses", ", ".join(claim.uses)
    if claim.erratum:
        yield "erratum", to_text(claim.erratum)
        touched = ", ".join(touched_by(run.claims, claim.id))
        caveat = "their printed proofs rely on it, and each has its own verdict"
        yield "touches", f"{touched} ({caveat})" if touched else "no other statement"
        if repair := repair_of(run.claims, claim.id):
            yield "repair", repair
    if claim.note:
        yield "note", to_text(claim.note)
    for each in result.evidence:
        if premise_of(each):
            yield "cross-check" if each.corroborates else "rests on", to_text(each.summary)
        else:
            text = Text(describe(each))
            text.stylize(_COLOURS[each.verdict], 0, len(each.verdict))
            yield "evidence", text
    if trusted := taken_on_trust(result):
        yield "leans on", "\n".join(trusted)
    if not result.evidence:
        yield "evidence", "none: the check yielded nothing"
    if result.error:
        yield "crash", result.error.rstrip()
    if twin := run.twins.get(claim.id):
        yield "twin", twin.error or str(twin.verdict)


def _verdict(result: Result) -> Text:
    known = result.claim.erratum and result.as_expected
    return Text(result.verdict, "yellow" if known else _COLOURS[result.verdict])
