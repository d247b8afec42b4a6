"""Drawing transcripts from vLLM, or a server that answers as it does, and from llama-server.

No seed is sent: engines derive a choice's seed from the request's, so that seeds collide.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

from prefixsim_jax.distributions.sampling import Sampling
from prefixsim_jax.errors import SamplerError
from verify.cli.audit.client import Client, StatusError
from verify.cli.audit.request import AuditRequest
from verify.cli.audit.transcripts import Logprobs, Origin, Prompt, Transcript, drew_end, token_ids

Reply = dict[str, Any]
# The log-chance of the token drawn, and those of the likeliest tokens by id.
Step = tuple[float, dict[int, float]]

# vLLM writes this for a chance of 0.
_NEVER = -9999.0


def connect(client: Client, request: AuditRequest, settings: Sampling) -> "Server":
    cards = []
    with suppress(StatusError, LookupError, TypeError):
        cards = [card for card in client.ask("/v1/models")["data"] if isinstance(card["id"], str)]
    name = request.served_model
    if name is None and len(cards) > 1:
        names = client.hidden(", ".join(card["id"] for card in cards))
        raise ValueError(f"the server has several models; give --served-model: {names:.300}")
    card: Reply = next((each for each in cards if each["id"] == name), cards[0] if cards else {})
    kind = LlamaServer if card.get("owned_by") == "llamacpp" else Server
    meta = card.get("meta")
    size = meta.get("n_vocab") if isinstance(meta, dict) else None
    name, size = name or card.get("id"), size if isinstance(size, int) else None
    return kind(client, request, settings, name, size)


class Server:
    """vLLM. `lacks` says why there are no log-probabilities to use, if there are none."""

    engine, listed, temperature_last = "vllm", 20, False
    _gives_text = True

    def __init__(
        self,
        client: Client,
        request: AuditRequest,
        settings: Sampling,
        name: str | None,
        size: int | None,
    ) -> None:
        self.client, self.lacks, self._ends = client, "", set[int]()
        self.listed = self._asked_for = request.logprobs or self.listed
        self.settings = replace(settings, temperature_last=self.temperature_last)
        if request.temperature_last and not self.temperature_last:
            raise ValueError("--temperature-last is for files: vLLM applies the temperature first")
        if settings.top_p < 1 and settings.min_p and not self.temperature_last:
            raise ValueError("vLLM applies min-p before top-p: audit them one at a time")
        self._named = {"model": name} if name else {}
        self._sent = {} if request.server_defaults else self._settings(self.settings)
        shown = name and client.hidden(name)
        self.source = Origin(self.engine, shown, size, self.settings, bool(self._sent))

    def probe(self, prompt: Prompt) -> None:
        """Spend one token to learn what the log-probabilities are worth."""
        with _understanding(self.client):
            choice, _ = self._complete(prompt, 1, self._settings(Sampling(top_k=1)))
            steps = _steps(choice)
            if not (steps and steps[0][1]):
                self.lacks = "it gives no log-probabilities by token id"
                return
            drawn, top = steps[0]
            if len(top) > 1 and sorted(top.values())[-2] <= _NEVER:
                self.lacks = "its log-probabilities are from after its sampler (--logprobs-mode)"
            # The token drawn is added to the list, which may be shorter than was asked for.
            self.listed = min(self.listed, len(top) - (drawn < max(top.values())))

    def draw(self, where: str, prompt: Prompt, length: int) -> Transcript:
        with _understanding(self.client):
            prompt, tokens, ended, steps = self._draw(prompt, length)
            if not (tokens or ended) or len(tokens) > length:
                raise SamplerError(f"the server gave {len(tokens)} tokens, of {length} asked for")
            row = Transcript(where, prompt, tokens, ended, source=self.source)
            if not self.lacks:
                try:
                    row.logprobs = self._logprobs(tokens, steps)
                except ValueError as error:
                    self.lacks = self.client.hidden(str(error))
            return row

    def text(self, tokens: Sequence[int]) -> str | None:
        """None if the server does not say, and then it is not asked again."""
        if self._gives_text:
            with suppress(SamplerError, AttributeError):
                reply = self.client.ask("/detokenize", self._named | {"tokens": list(tokens)})
                if isinstance(text := reply.get("prompt", reply.get("content")), str):
                    return self.client.hidden(text)
        self._gives_text = False
        return None

    def _settings(self, asked: Sampling) -> Reply:
        """All of them, since one left out takes the server's default."""
        return {
            "temperature": asked.temperature,
            "top_k": asked.top_k or -1,
            "top_p": asked.top_p,
            "min_p": asked.min_p,
            "repetition_penalty": asked.repetition,
            "presence_penalty": 0.0,
            "frequency_penalty": 0.0,
            "ignore_eos": False,
        }

    def _complete(self, prompt: Prompt, length: int, settings: Reply) -> tuple[Reply, Reply]:
        body = {"prompt": prompt, "max_tokens": length, "logprobs": self._asked_for}
        ids = {"return_token_ids": True, "return_tokens_as_token_ids": True}
        reply = self.client.ask("/v1/completions", self._named | body | ids | settings)
        return reply["choices"][0], reply.get("usage") or {}

    def _draw(self, prompt: Prompt, length: int) -> tuple[Prompt, list[int], bool, list[Step]]:
        choice, usage = self._complete(prompt, length, self._sent)
        tokens = token_ids(choice.get("token_ids"))
        if tokens is None:
            tokens = token_ids([_id(each) for each in _entries(choice)] or None)
        if tokens is None:
            raise SamplerError(
                "the server gives no token ids. Its text will not do, since a right sampler draws "
                "sequences that the tokeniser would not"
            )
        if choice.get("finish_reason") not in ("stop", "eos", "length"):
            raise ValueError(f"it ended with {choice.get('finish_reason')!r}")
        ended, missing = drew_end(choice), usage.get("completion_tokens", len(tokens)) - len(tokens)
        if missing > ended:
            raise SamplerError(f"the server drew {missing} more tokens than it gave ids for")
        text = choice.get("text", "")
        if ended and not self.lacks and (missing or not self._is_end(tokens, text)):
            self.lacks = "it leaves out the end token, which was drawn all the same"
        prompt = token_ids(choice.get("prompt_token_ids")) or prompt
        return prompt, tokens, ended, _steps(choice)

    def _is_end(self, tokens: list[int], text: str) -> bool:
        """An end token adds nothing to the text, and a model has few of them."""
        if tokens and tokens[-1] not in self._ends:
            piece = (self.text(tokens[-1:]) or "").strip()
            if len(self._ends) == 4 or (piece and text.rstrip().endswith(piece)):
                return False
            self._ends.add(tokens[-1])
        return bool(tokens)

    def _logprobs(self, tokens: list[int], steps: list[Step]) -> Logprobs:
        if len(steps) != len(tokens) or any(len(top) < self.listed for _, top in steps):
            raise ValueError("it leaves out the log-probabilities of some tokens")
        ids, logs = [], []
        for token, (_, top) in zip(tokens, steps, strict=True):
            # Neither what is listed nor its order may depend on the token drawn.
            kept = sorted(top, key=lambda i: (-top[i], i == token))[: self.listed]
            ids.append(sorted(kept, key=lambda i: (-top[i], i)))
            logs.append([top[i] for i in ids[-1]])
        return Logprobs.of(len(tokens), [drawn for drawn, _ in steps], ids, logs)


class LlamaServer(Server):
    """Asked at its own address, since /v1 leaves out each token that ends inside a character."""

    engine, listed, temperature_last = "llama.cpp", 100, True

    def probe(self, prompt: Prompt) -> None:
        self.listed = min(self.listed, self.source.vocabulary or self.listed)

    def _settings(self, asked: Sampling) -> Reply:
        return super()._settings(asked) | {
            "top_k": asked.top_k,
            "repeat_penalty": asked.repetition,
            "repeat_last_n": -1,
            "samplers": ["penalties", "top_k", "top_p", "min_p", "temperature"],
            "dynatemp_range": 0.0,
            "mirostat": 0,
            "seed": -1,  # A fresh one, even if the server was started with --seed.
        }

    def _native(self, prompt: list[int], length: int, settings: Reply) -> Reply:
        body = {"prompt": prompt, "n_predict": length, "n_probs": self.listed}
        ids = {"return_tokens": True, "post_sampling_probs": False}
        return self.client.ask("/completion", self._named | body | ids | settings)

    def _draw(self, prompt: Prompt, length: int) -> tuple[Prompt, list[int], bool, list[Step]]:
        if isinstance(prompt, str):
            body = self._named | {"content": prompt, "add_special": True}
            prompt = [int(i) for i in self.client.ask("/tokenize", body)["tokens"]]
        reply = self._native(prompt, length, self._sent)
        tokens, entries = token_ids(reply["tokens"]), reply.get("completion_probabilities", [])
        if tokens is None or len(tokens) != reply["tokens_predicted"]:
            raise SamplerError("the server does not give the id of every token that it draws")
        if reply.get("truncated"):
            raise SamplerError("the server's context is full: shorten the prompts or --length")
        places = _places([entry["id"] for entry in entries], tokens)
        steps = {at: _step(entry) for at, entry in zip(places, entries, strict=True)}
        # To skip a token that has no entry would bias the test, so its law is asked for again:
        # last first, so that the server's cache gives the very same numbers.
        for at in reversed(range(len(tokens))):
            if at not in steps or not steps[at][1]:
                again = self._native(prompt + tokens[:at], 1, {"grammar": 'root ::= "a"'})
                top = _step(again["completion_probabilities"][0])[1]
                steps[at] = top.get(tokens[at], float("nan")), top
        return prompt, tokens, reply["stop_type"] == "eos", [steps[i] for i in range(len(tokens))]


@contextmanager
def _understanding(client: Client) -> Iterator[None]:
    try:
        yield
    except (LookupError, TypeError, AttributeError, ArithmeticError, ValueError) as error:
        problem = client.hidden(f"{type(error).__name__}: {error}")
        raise SamplerError(f"the server's reply cannot be used ({problem:.200})") from None


def _places(some: list[int], tokens: list[int]) -> list[int | None]:
    """Where each of a subsequence stands in `tokens`, or None if that could be in two places."""
    forward, backward = iter(enumerate(tokens)), reversed(list(enumerate(tokens)))
    first = [next((at for at, each in forward if each == i), None) for i in some]
    last = [next((at for at, each in backward if each == i), None) for i in reversed(some)]
    return [a if a == b else None for a, b in zip(first, reversed(last), strict=True)]


def _entries(choice: Reply) -> list[str]:
    return (choice.get("logprobs") or {}).get("tokens") or []


def _id(name: str) -> int | None:
    return int(name[9:]) if name.startswith("token_id:") else None


def _steps(choice: Reply) -> list[Step]:
    given = choice.get("logprobs") or {}
    pairs = zip(given.get("token_logprobs") or [], given.get("top_logprobs") or [], strict=False)
    return [
        (drawn, {i: log for name, log in (top or {}).items() if (i := _id(name)) is not None})
        for drawn, top in pairs
    ]


def _step(entry: Reply) -> Step:
    top = {each["id"]: max(each["logprob"], _NEVER) for each in entry["top_logprobs"]}
    return max(entry["logprob"], _NEVER), top
