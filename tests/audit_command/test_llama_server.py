"""The command against a real llama-server. Its draws are not seeded, but α is 1e-6."""

import json
import shutil
import socket
import subprocess
import time

import pytest

PROGRAM = shutil.which("llama-server")
pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not PROGRAM, reason="llama-server is not on the PATH"),
]


def write_gguf(path, weights):
    file = pytest.importorskip("gguf").GGUFWriter(path, "llama")
    words = [f"▁w{i}" for i in range(141)]
    file.add_tokenizer_model("llama")
    file.add_token_list(["<unk>", "<s>", "</s>", *(f"<0x{i:02X}>" for i in range(256)), *words])
    file.add_token_types([2, 3, 3, *[6] * 256, *[1] * len(words)])
    file.add_context_length(256)
    file.add_embedding_length(32)
    file.add_feed_forward_length(32)
    file.add_block_count(1)
    file.add_head_count(1)
    file.add_layer_norm_rms_eps(1e-5)
    for name, tensor in weights.items():
        file.add_tensor(f"{name}.weight", tensor)
    file.write_header_to_file()
    file.write_kv_data_to_file()
    file.write_tensors_to_file()
    file.close()


@pytest.fixture(scope="module")
def llama(weights, tmp_path_factory):
    """The flags for a server whose only default is a top-k of 12."""
    httpx = pytest.importorskip("httpx")
    write_gguf(path := tmp_path_factory.mktemp("llama") / "tiny.gguf", weights)
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    options = f"--host 127.0.0.1 --port {port} -t 1 -np 1 --temp 1 --top-k 12 --top-p 1 --min-p 0"
    url, words = f"http://127.0.0.1:{port}", [PROGRAM, "-m", path, *options.split()]
    with subprocess.Popen(words, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        try:
            for _ in range(600):
                assert process.poll() is None, "llama-server did not start"
                try:
                    if httpx.get(f"{url}/health", trust_env=False).is_success:
                        break
                except httpx.TransportError:
                    pass
                time.sleep(0.1)
            yield "--server", url, "--prompts", "prompts.jsonl", "--max-tokens", 1500
        finally:
            process.kill()


@pytest.mark.parametrize(
    "settings",
    [
        "",
        "--temperature 0.6 --top-k 40 --top-p 0.9 --min-p 0.05",
        "--temperature 1.3 --logprobs 400",
    ],
)
def test_a_right_sampler_passes(settings, audit, llama, tmp_path):
    (tmp_path / "prompts.jsonl").write_text('"Once"\n[1, 300]\n')
    done = audit(*llama, "--save", "s.jsonl", *settings.split())
    assert done.status == 0, done.text
    assert done.tokens + done.skipped == 1500
    # The server gives no log-probabilities with the first byte of é.
    rows = map(json.loads, (tmp_path / "s.jsonl").read_text().splitlines())
    assert any(3 + 0xC3 in row["tokens"] for row in rows)


def test_a_hidden_cut_is_found(audit, llama):
    done = audit(*llama, "--server-defaults")
    assert done.status == 1, done.text
    assert done.causes["top_k"][0] <= 12 <= done.causes["top_k"][1]


def test_its_laws_and_its_penalty_are_those_of_transformers(audit, llama, local):
    done = audit(*llama, "--model", local.folder, "--repetition-penalty", 1.5, "--temperature", 0.8)
    assert done.status == 0, done.text
    assert done.weights["largest"] < 0.05
