"""One run of the command: gather the samples, audit them, report."""

import itertools
import warnings
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, suppress
from dataclasses import asdict
from typing import Any

import numpy as np
from rich.progress import MofNCompleteColumn

import prefixsim_jax as ps
from verify.cli.audit import plot, terminal
from verify.cli.audit.listed import ListedModel, TooLittleError
from verify.cli.audit.request import AuditRequest
from verify.cli.audit.samples import Samples
from verify.cli.audit.transcripts import Transcript
from verify.support import output
from verify.support.process import interrupt_on_termination
from verify.support.progress import progress_bar

Document = dict[str, Any]

_BATCH, _CONTEXT, _WORST = 32, 12, 5
# Enough tokens to tell whether the log-probabilities are too few.
_TRIAL = 256


class SamplerTest:
    """The rows read so far. If the server fails or the user interrupts, `stop` says so."""

    def __init__(self, samples: Samples) -> None:
        self.samples, self.rows = samples, list[Transcript]()
        self.stop: BaseException | None = None
        self.latest: ps.Audit | None = None
        self.bar = progress_bar(MofNCompleteColumn())
        self._task = self.bar.add_task("tokens", total=samples.budget)

    def __iter__(self) -> Iterator[Transcript]:
        try:
            for row in self.samples:
                self.rows.append(row)
                self.bar.advance(self._task, len(row.tokens))
                yield row
        except (ps.SamplerError, OSError, KeyboardInterrupt) as stop:
            if not self.rows:
                raise
            self.stop = stop

    def show(self, found: ps.Audit) -> None:
        self.latest = found
        state = "rejected; reading on for the cause" if found.rejected else "not rejected so far"
        self.bar.update(self._task, description=f"tokens: {state}")


def run(request: AuditRequest) -> int:
    """The exit status."""
    with ExitStack() as stack:
        interrupt_on_termination(stack)
        stack.enter_context(warnings.catch_warnings())
        warnings.filterwarnings("ignore", "the rows differ in length")  # A note has the remedy.
        samples = Samples(request, stack)
        reading, listed = SamplerTest(samples), None
        with reading.bar:
            if samples.local:
                pairs = ((row.tokens, row.prompt) for row in reading)
                found = _audit(pairs, samples.local.model, samples, reading)
            else:
                found, listed = _audit_sampler(reading, samples, reading)
            document = {"schema": 1, **_verdict(found), **_setting(samples)}
            document["worst"] = _worst(found, reading, listed)
            document["skipped"] = listed.offered - listed.used if listed else 0
            document["complete"] = reading.stop is None
            document |= _second_question(reading)
    document["notes"] = list(terminal.notes(document, samples, reading.rows, listed))
    terminal.result(document, found)
    if request.json:
        output.write_json(request.json, document | output.provenance(0))
    if request.plot:
        plot.draw(request.plot, found)
    if reading.stop:
        raise reading.stop
    return int(found.rejected)


def _audit(
    pairs: Iterable[tuple[Any, Any]], model: Any, samples: Samples, reading: SamplerTest | None
) -> ps.Audit:
    rows, prompts = itertools.tee(pairs)
    try:
        return ps.audit(
            (row for row, _ in rows),
            ps.with_sampling(model, **asdict(samples.asked)),
            samples.request.alpha,
            samples.request.near,
            prompts=(prompt for _, prompt in prompts),
            progress=reading.show if reading else None,
            batch_size=_BATCH if samples.server and not samples.local else None,
        )
    except KeyboardInterrupt as stop:
        if reading is None or reading.latest is None:
            raise
        reading.stop = stop
        return reading.latest


def _audit_sampler(
    transcripts: Iterable[Transcript], samples: Samples, reading: SamplerTest | None = None
) -> tuple[ps.Audit, ListedModel]:
    """Against the server's own log-probabilities."""
    rows = iter(transcripts)
    model = ListedModel(first := next(rows), samples.asked, samples.longest)

    def pairs() -> Iterator[tuple[np.ndarray, list[int]]]:
        for row in itertools.chain([first], rows):
            yield model.add(row)
            if model.offered >= _TRIAL:
                model.check_used()
        model.check_used()

    return _audit(pairs(), model, samples, reading), model


def _second_question(reading: SamplerTest) -> Document:
    """With a local model, the server's log-probabilities tell its weights from its sampler."""
    local, sampler = reading.samples.local, None
    if not local or isinstance(reading.stop, KeyboardInterrupt):
        return {"weights": None, "sampler": None}
    with suppress(TooLittleError):
        sampler = _verdict(_audit_sampler(reading.rows, reading.samples)[0])
    return {"weights": local.compare(reading.rows), "sampler": sampler}


def _verdict(found: ps.Audit) -> Document:
    names = "rejected p_value rejected_at tokens low causes candidates ruled_out rows alpha near"
    return {name: getattr(found, name) for name in names.split()}


def _setting(samples: Samples) -> Document:
    request, server = samples.request, samples.server
    source = server.source if server else samples.saved[0].source
    return {
        "model": request.model,
        "engine": source and source.engine,
        "served_model": source and source.model,
        "settings": asdict(samples.asked),
        "resumed": len(samples.saved) if server else 0,
        "lost": server.client.lost if server else 0,
        "restored": samples.local.restored if samples.local else 0,
    }


def _worst(found: ps.Audit, reading: SamplerTest, listed: ListedModel | None) -> list[Document]:
    """The least likely tokens, by their real ids and places, with the text before each."""
    samples, worst = reading.samples, []
    readers = [samples.local, None if reading.stop else samples.server]

    def text(tokens: list[int]) -> str | None:
        return next((t for each in readers if each and (t := each.text(tokens)) is not None), None)

    for each in found.worst[:_WORST]:
        row, entry = reading.rows[each.row], each._asdict()
        at = int(listed.steps[each.row][each.position] if listed else each.position)
        if listed and row.logprobs and each.token >= listed.listed:
            entry["rank"] = None
            if listed.asked.neutral:
                entry["log_chance"] = row.logprobs.drawn[at]
        before = [*([] if isinstance(row.prompt, str) else row.prompt), *row.tokens[:at]]
        context, token = before[-_CONTEXT:], row.tokens[at]
        entry |= {"position": at, "token": token, "context": context, "text": text([token])}
        worst.append(entry | {"context_text": text(context), "where": row.where})
    return worst
