"""The transcripts of one run, one at a time: those of a file, and then a server's."""

from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from itertools import count
from typing import TYPE_CHECKING

from prefixsim_jax.distributions.sampling import Sampling
from prefixsim_jax.errors import SamplerError
from verify.cli.audit import transcripts
from verify.cli.audit.journal import ReplyLog
from verify.cli.audit.listed import TooLittleError, check_settings
from verify.cli.audit.local import LocalModel
from verify.cli.audit.request import AuditRequest
from verify.cli.audit.transcripts import Transcript

if TYPE_CHECKING:
    from verify.cli.audit.servers import Server

_BUDGET = 4096


class Samples:
    """Whatever can be refused without spending a sample is refused when this is made.

    Attributes:
        asked: the settings that the samples should follow.
        budget: the tokens to read.
        longest: the most tokens in a row.
    """

    def __init__(self, request: AuditRequest, stack: ExitStack) -> None:
        self.request, self.asked = request, Sampling(**request.settings)
        self.server: Server | None = None
        self.journal = ReplyLog(request.save) if request.save else None
        self.saved = self.journal.rows if self.journal else []
        if request.file:
            self._read_file()
        else:
            self._connect(stack)
        self.longest = 1 + max([request.length, *(len(row.tokens) for row in self.saved)])
        self.local = LocalModel(request.model, self.longest) if request.model else None
        if self.local:
            for row in self.saved:
                self.local.prepare(row)
            _refuse_echoed_prompts(self.saved)
        total = sum(len(row.tokens) for row in self.saved)
        self.budget = request.max_tokens or max(total, _BUDGET)
        if request.file:
            self.budget = min(self.budget, total)

    def __iter__(self) -> Iterator[Transcript]:
        left = self.budget
        for number in count():
            if left <= 0:
                return
            if number < len(self.saved):
                row = self.saved[number]
            else:
                row = self._draw(number, min(left, self.request.length))
            row.cut(left)
            left -= len(row.tokens)
            if row.tokens:
                yield row

    def _read_file(self) -> None:
        path = self.request.file
        assert path
        self.saved, _ = transcripts.read(path)
        if not any(row.tokens for row in self.saved):
            raise ValueError(f"{path} holds no tokens")
        if source := self.saved[0].source:
            self.asked = replace(source.settings, **self.request.settings)
        elif not self.request.model:
            raise ValueError(f"{path} was not written by --save, so it needs --model")

    def _connect(self, stack: ExitStack) -> None:
        from verify.cli.audit.client import Client
        from verify.cli.audit.servers import connect

        request = self.request
        assert request.server
        assert request.prompts
        self.prompts = transcripts.read_prompts(request.prompts)
        client = Client(request.server, request.timeout)
        stack.callback(client.close)
        self.server = server = connect(client, request, self.asked)
        self.asked, self._probed = server.settings, False
        if self.journal:
            self.journal.check(server.source)
        if not request.model:
            whole = server.listed >= (server.source.vocabulary or server.listed + 1)
            check_settings(self.asked, server.listed, whole)

    def _draw(self, number: int, length: int) -> Transcript:
        server = self.server
        assert server
        prompt = self.prompts[number % len(self.prompts)]
        prompt = self.local.prompt(prompt) if self.local else prompt
        if not self._probed:
            self._probed = True
            server.probe(prompt)
            self._require_logprobs(server)
        if (lost := server.client.lost) > 5 + (number - len(self.saved)) / 20:
            raise SamplerError(
                f"{lost} replies were lost, which biases the test if it depends on what was "
                f"drawn. The last: {server.client.last_loss}"
            )
        row = server.draw(f"reply {number + 1}", prompt, length)
        if self.journal:
            self.journal.add(row)
        self._require_logprobs(server)
        if self.local:
            self.local.prepare(row)
        return row

    def _require_logprobs(self, server: "Server") -> None:
        if server.lacks and not self.local:
            raise TooLittleError(f"the server cannot be tested without --model: {server.lacks}")


def _refuse_echoed_prompts(rows: list[Transcript]) -> None:
    """`generate` returns each prompt before its output."""
    echoed = all(row.tokens[: len(row.prompt)] == row.prompt and not row.source for row in rows)
    if echoed and sum(len(row.prompt) for row in rows if len(row.prompt) > 1) >= 16:
        raise ValueError('in every line, "tokens" begins with the prompt: keep only the new tokens')
