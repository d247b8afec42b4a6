"""The command's options, checked before anything is loaded or spent."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from verify.support import output, pictures


def _option(metavar: str, text: str, **limits: Any) -> Any:
    return typer.Option(metavar=metavar, help=text, **limits)


def _asked(text: str, *names: str) -> Any:
    return typer.Option(*names, help=text, rich_help_panel="What the sampler was asked for")


def _is_of_model(path: Path) -> bool:
    return path.match("*config.json") or path.match("tokenizer*") or path.match("*.safetensors*")


@dataclass
class AuditRequest:
    file: Annotated[
        Path | None,
        typer.Argument(
            metavar="FILE.jsonl", help='Each line: {"prompt": text or ids, "tokens": ids}.'
        ),
    ] = None
    model: Annotated[
        str | None, _option("NAME_OR_FOLDER", "A model of transformers to compare with.")
    ] = None
    server: Annotated[
        str | None, _option("URL", "vLLM or llama-server. Its key is read from OPENAI_API_KEY.")
    ] = None
    prompts: Annotated[
        Path | None, _option("FILE", "Prompts for the server: lines of text, or JSON.")
    ] = None
    save: Annotated[
        Path | None, _option("FILE.jsonl", "Keep the server's samples here, and resume.")
    ] = None
    temperature: Annotated[float | None, _asked("1 by default.")] = None
    top_k: Annotated[int | None, _asked("0, the default, keeps all.")] = None
    top_p: Annotated[float | None, _asked("1 by default.")] = None
    min_p: Annotated[float | None, _asked("0 by default.")] = None
    repetition_penalty: Annotated[float | None, _asked("1 by default.")] = None
    temperature_last: Annotated[
        bool, _asked("For a file: it came after the cuts, as in llama.cpp.", "--temperature-last")
    ] = False
    server_defaults: Annotated[
        bool,
        _asked("Send no settings: test the server's defaults against these.", "--server-defaults"),
    ] = False
    near: Annotated[float, typer.Option(help="Tolerate this mean distance at each token.")] = 0.0
    alpha: Annotated[float, typer.Option(help="The chance of rejecting a right sampler.")] = 0.01
    max_tokens: Annotated[
        int | None, _option("N", "Tokens in all: a whole file, or 4,096 of a server.", min=1)
    ] = None
    length: Annotated[int, _option("N", "The most tokens in one reply.", min=1)] = 64
    logprobs: Annotated[
        int | None,
        _option("N", "How many to ask for at each token: 20, or 100 of llama-server.", min=1),
    ] = None
    served_model: Annotated[
        str | None, _option("NAME", "Which of the server's models, if it has several.")
    ] = None
    timeout: Annotated[float, _option("SECONDS", "The limit on one reply.")] = 120
    json: Annotated[Path | None, _option("FILE", "Write JSON.")] = None
    plot: Annotated[Path | None, _option("FILE", "Draw the evidence against tokens.")] = None

    def __post_init__(self) -> None:
        for_server = (self.prompts, self.save, self.logprobs, self.served_model)
        conflicts = {
            "give a FILE.jsonl or --server, and not both": bool(self.file) == bool(self.server),
            "--server needs --prompts": self.server and not self.prompts,
            "--prompts, --save, --logprobs, --served-model and --server-defaults need --server": (
                self.file and (any(for_server) or self.server_defaults)
            ),
            f"--alpha must lie strictly between 0 and 1, got {self.alpha}": not 0 < self.alpha < 1,
            f"--near must be at least 0 and below 1, got {self.near}": not 0 <= self.near < 1,
            "--timeout must be a positive number of seconds, up to a day": (
                not 0 < self.timeout <= 86_400
            ),
        }
        for message in filter(conflicts.get, conflicts):
            raise ValueError(message)
        if self.plot:
            pictures.format_of(self.plot)
        inputs = [path for path in (self.file, self.prompts) if path]
        if self.model and Path(self.model).is_dir():
            inputs += [path for path in Path(self.model).iterdir() if _is_of_model(path)]
        output.check_writable(self.json, self.plot, self.save, inputs=inputs)

    @property
    def settings(self) -> dict[str, Any]:
        """Those that were given, by their names in `with_sampling`."""
        given = {
            "temperature": self.temperature,
            "top_k": 0 if self.top_k == -1 else self.top_k,
            "top_p": self.top_p,
            "min_p": self.min_p,
            "repetition": self.repetition_penalty,
            "temperature_last": self.temperature_last or None,
        }
        return {name: value for name, value in given.items() if value is not None}
