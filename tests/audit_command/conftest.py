"""The command, a server that answers as vLLM documents, and a tiny model in two formats."""

import json
import os
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.special import log_softmax
from typer.testing import CliRunner

from verify.cli import app

END, SIZE = 2, 400
TABLE = np.random.default_rng(0).normal(0, 2.5, (SIZE, SIZE))
TABLE[:, END] = 5


@pytest.fixture
def audit(tmp_path, monkeypatch):
    """Runs the command at α = 1e-6, the chance that a test of a right sampler fails."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("OPENAI_API_KEY", raising=False)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    (tmp_path / "prompts.jsonl").write_text("[1, 300]\n[1, 301, 302]\n[1]\n")

    def run(*arguments):
        report = tmp_path / "report.json"
        report.unlink(missing_ok=True)
        words = ["--no-cache", "audit", "--alpha", "1e-6", "--json", report, *arguments]
        done = CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)
        found = json.loads(report.read_text("utf-8")) if report.exists() else {}
        return SimpleNamespace(status=done.exit_code, text=done.output, **found)

    return run


class MockVllm(ThreadingHTTPServer):
    """`forced` overrides a request's settings, `edit` changes a reply, `fail` replaces one."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self.server_port}/v1"
        self.flags = ("--server", self.url, "--prompts", "prompts.jsonl")
        self.rng, self.requests, self.keys = np.random.default_rng(1), [], set()
        self.logits = lambda tokens: TABLE[tokens[-1]]
        self.word = lambda token: "</s>" if token == END else f" w{token}"
        self.forced, self.edit, self.fail = {}, lambda reply: None, lambda count: None
        self.most_logprobs, self.processed = 20, False

    def handle_error(self, request, address):
        """A client that gave up is no error."""

    def answer(self, path, body):
        if path == "/v1/models":
            return 200, {"object": "list", "data": [{"id": "tiny", "owned_by": "vllm"}]}
        if path == "/detokenize":
            return 200, {"prompt": "".join(map(self.word, body["tokens"]))}
        self.requests.append(body)
        if body["logprobs"] > self.most_logprobs:
            return 400, {"error": {"message": "greater than max allowed: 20", "code": 400}}
        return self.fail(len(self.requests)) or (200, self.complete(body))

    def complete(self, body):
        asked = {"temperature": 0.7, "top_k": 5, "top_p": 0.8, "min_p": 0.0} | body | self.forced
        prompt = body["prompt"]
        prompt = [1, *prompt.encode()] if isinstance(prompt, str) else prompt
        tokens, drawn, tops = [], [], []
        while len(tokens) < body["max_tokens"] and END not in tokens:
            logs = log_softmax(self.logits(prompt + tokens))
            law = decoder_law(logs, asked)
            tokens.append(int(self.rng.choice(len(law), p=law)))
            if self.processed:
                logs = np.log(law, out=np.full(len(law), -9999.0), where=law > 0)
            listed = [tokens[-1], *np.argsort(-logs, kind="stable")[: body["logprobs"]]]
            drawn.append(logs[tokens[-1]])
            tops.append({f"token_id:{i}": logs[i] for i in listed})
        names = [f"token_id:{i}" for i in tokens]
        choice = {
            "index": 0,
            "text": "".join(self.word(i) for i in tokens if i != END),
            "logprobs": {"tokens": names, "token_logprobs": drawn, "top_logprobs": tops},
            "finish_reason": "stop" if END in tokens else "length",
            "stop_reason": None,
            "token_ids": tokens,
            "prompt_token_ids": prompt,
        }
        reply = {"choices": [choice], "usage": {"completion_tokens": len(tokens)}}
        self.edit(reply)
        return reply


def decoder_law(logs, asked):
    law = np.exp(log_softmax(logs / max(asked["temperature"], 1e-9)))
    law[law < asked["min_p"] * law.max()] = 0
    order = np.argsort(-law, kind="stable")
    if asked["top_k"] > 0:
        law[order[asked["top_k"] :]] = 0
    if asked["top_p"] < 1:
        law[order[law[order].cumsum() - law[order] >= asked["top_p"] * law.sum()]] = 0
    return law / law.sum()


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        self.server.keys.add(self.headers["Authorization"])
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"] or 0)) or "{}")
        status, reply = self.server.answer(self.path, body)
        data = reply if isinstance(reply, bytes) else json.dumps(reply).encode()
        self.send_response(status)
        self.send_header("Content-Length", str(len(data)))
        self.end_headers()
        self.wfile.write(data)

    do_GET = do_POST

    def log_message(self, *arguments):
        pass


@pytest.fixture
def vllm(monkeypatch):
    pytest.importorskip("httpx")
    monkeypatch.setattr("verify.cli.audit.client.WAITS", (0, 0, 0, 0))
    with MockVllm() as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture(scope="session")
def weights():
    """A Llama of one layer, by the names of GGUF. Tokens 3 to 258 are bytes.

    llama-server fails on text that is not UTF-8, so the only bytes past 127 that it writes are
    those of é. Queries are 0, so the two formats' layouts of rotary embeddings do not matter.
    """
    rng, width, first, second = np.random.default_rng(0), 32, 3 + 0xC3, 3 + 0xA9
    embedding, output = rng.normal(0, [[[1.0]], [[0.4]]], (2, SIZE, width))
    embedding[:, :2], output[:, :2] = (0, 3), 0
    output[3 + 128 : 3 + 256, 1] = -30
    embedding[first, 0], output[first, 1], output[second, 0], output[END, 1] = 6, 1, 60, 1
    found = {"token_embd": embedding, "output": output, "blk.0.attn_q": np.zeros((width, width))}
    for name in ("attn_k", "attn_v", "attn_output", "ffn_gate", "ffn_up", "ffn_down"):
        found[f"blk.0.{name}"] = rng.normal(0, 0.1, (width, width))
        found[f"blk.0.{name}"][:2] = 0
    for name in ("output_norm", "blk.0.attn_norm", "blk.0.ffn_norm"):
        found[name] = np.ones(width)
    return {name: each.astype(np.float32) for name, each in found.items()}


@pytest.fixture(scope="session")
def local(weights, tmp_path_factory):
    """The same model for transformers: its `folder`, and its `logits` after some tokens."""
    torch, transformers = pytest.importorskip("torch"), pytest.importorskip("transformers")
    sizes = {"hidden_size": 32, "intermediate_size": 32, "num_attention_heads": 1}
    config = transformers.LlamaConfig(
        vocab_size=SIZE,
        num_hidden_layers=1,
        max_position_embeddings=256,
        rms_norm_eps=1e-5,
        **sizes,
    )
    module = transformers.LlamaForCausalLM(config).eval()
    layer = module.model.layers[0]
    parts = {
        "token_embd": module.model.embed_tokens,
        "output": module.lm_head,
        "blk.0.attn_output": layer.self_attn.o_proj,
        **{f"blk.0.attn_{each}": getattr(layer.self_attn, f"{each}_proj") for each in "qkv"},
        **{f"blk.0.ffn_{n}": getattr(layer.mlp, f"{n}_proj") for n in ("gate", "up", "down")},
    }
    for name, part in parts.items():
        part.weight.data = torch.tensor(weights[name])
    module.save_pretrained(folder := tmp_path_factory.mktemp("model"))

    def logits(tokens):
        with torch.no_grad():
            return module(torch.tensor([tokens])).logits[0, -1].double().numpy()

    return SimpleNamespace(folder=os.fspath(folder), module=module, logits=logits)
