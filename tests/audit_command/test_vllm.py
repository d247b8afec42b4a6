"""The command against a mock of vLLM, whose draws are seeded."""

import json
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import pytest

pytestmark = pytest.mark.slow


def saved(path):
    return [json.loads(line) for line in path.read_text().splitlines()]


@pytest.mark.parametrize(
    "settings",
    [
        "",
        "--temperature 0",
        "--temperature 1.5 --top-k 10 --top-p 0.9",
        "--temperature 0.7 --top-p 0.5",
        "--top-p 0.6",
        "--temperature 0.8 --min-p 0.1",
    ],
)
def test_a_right_sampler_passes_whatever_its_defaults(settings, audit, vllm):
    done = audit(*vllm.flags, "--max-tokens", 2000, *settings.split())
    assert done.status == 0, done.text
    assert done.tokens + done.skipped == 2000
    assert not any("seed" in request for request in vllm.requests)


@pytest.mark.parametrize("settings", ["", "--top-k 10"])
def test_ties_and_a_list_that_is_silently_short_bias_nothing(settings, audit, vllm):
    table = np.random.default_rng(2).normal(0, 1.5, (400, 400)).round(0 if not settings else 2)
    vllm.logits, complete = lambda tokens: table[tokens[-1]], vllm.complete
    vllm.complete = lambda body: complete(body | {"logprobs": 12})
    done = audit(*vllm.flags, "--max-tokens", 2000, *settings.split())
    assert done.status == 0, done.text
    assert "past rank 12" in done.text


@pytest.mark.parametrize(("name", "value"), [("top_k", 8), ("temperature", 0.7), ("min_p", 0.1)])
def test_a_hidden_setting_is_named(name, value, audit, vllm):
    vllm.forced = {name: value}
    done = audit(*vllm.flags, "--max-tokens", 2000)
    assert (done.status, list(done.causes)) == (1, [name]), done.text
    assert done.causes[name][0] <= value <= done.causes[name][1]


def test_an_ignored_cut_is_shown_in_context_and_as_text(audit, vllm):
    vllm.forced, vllm.word = {"top_k": -1}, lambda token: f"\x1b[2J\n\x9b\u202e{token}"
    done = audit(*vllm.flags, "--top-k", 5, "--max-tokens", 100, "--length", 4)
    assert done.status == 1
    assert rf"then '\x1b[2J\n\x9b\u202e{done.worst[0]['token']}'" in done.text
    assert not set(done.text) & set("\x1b\x9b\u202e")


def test_a_server_that_always_gives_the_same_answer_is_rejected(audit, vllm):
    vllm.edit = lambda reply: setattr(vllm, "rng", np.random.default_rng(3))
    done = audit(*vllm.flags, "--max-tokens", 1000)
    assert (done.status, list(done.causes)) == (1, ["dependent"]), done.text


def without_ids(reply):
    del reply["choices"][0]["token_ids"]
    reply["choices"][0]["logprobs"] = None


def without_logprobs(reply):
    reply["choices"][0]["logprobs"] = None


def without_end(reply):
    choice = reply["choices"][0]
    if choice["finish_reason"] == "stop":
        for each in (choice["token_ids"], *choice["logprobs"].values()):
            each.pop()


def without_end_or_its_count(reply):
    without_end(reply)
    del reply["usage"]


def with_logits(reply):
    for top in reply["choices"][0]["logprobs"]["top_logprobs"]:
        top.update({name: log + 9 for name, log in top.items()})


@pytest.mark.parametrize(
    ("change", "flags", "reason"),
    [
        ({"edit": without_ids}, "", "no log-probabilities by token id"),
        ({"edit": without_end}, "", "leaves out the end token"),
        ({"edit": without_end_or_its_count}, "", "leaves out the end token"),
        ({"edit": with_logits}, "", "are they logits"),
        ({"edit": dict.clear}, "", "reply cannot be used"),
        ({"processed": True}, "", "after its sampler"),
        ({}, "--temperature 0.8", "too few for these settings"),
        ({}, "--top-k 40", "too few for these settings"),
        ({}, "--top-p 0.99", "they fix the law at"),
        ({}, "--repetition-penalty 1.1", "add --model"),
        ({}, "--top-p 0.9 --min-p 0.1", "one at a time"),
        ({}, "--logprobs 50", "greater than max allowed"),
        ({"fail": lambda count: (200, b"<html>")}, "", "not JSON"),
        ({"fail": lambda count: count % 2 and (500, {})}, "", "replies were lost"),
        ({"fail": lambda count: time.sleep(1)}, "--timeout 0.3", "no reply in 0.3 s"),
    ],
)
def test_a_server_that_gives_too_little_is_refused(change, flags, reason, audit, vllm):
    vars(vllm).update(change)
    done = audit(*vllm.flags, *flags.split())
    assert (done.status, reason in done.text) == (2, True), done.text


def test_a_busy_server_is_asked_again_but_not_for_ever(audit, vllm):
    vllm.fail = lambda count: count % 3 and (429, {})
    assert audit(*vllm.flags, "--max-tokens", 200).status == 0
    vllm.requests, vllm.fail = [], lambda count: (503, {})
    assert (audit(*vllm.flags).status, len(vllm.requests)) == (2, 5)


@pytest.mark.parametrize("status", [200, 400, 401, 500])
def test_the_key_is_sent_and_never_written(status, audit, vllm, tmp_path, monkeypatch):
    monkeypatch.setenv("OPENAI_API_KEY", key := "sk-made/up-9f3a\n")
    echo = f"{'.' * 80} bad key {key}".encode()
    vllm.fail = lambda count: count > 3 and (status, echo)
    done = audit(*vllm.flags, "--save", "s.jsonl")
    assert (done.status, done.complete, vllm.keys) == (2, False, {f"Bearer {key.strip()}"})
    for text in (done.text, *(path.read_text("utf-8") for path in tmp_path.iterdir())):
        assert "sk-made" not in text


def test_a_failed_run_resumes_and_its_file_gives_the_same_verdict(audit, vllm, tmp_path):
    flags = (*vllm.flags, "--save", "s.jsonl", "--max-tokens", 600, "--top-k", 10)
    path, vllm.fail = tmp_path / "s.jsonl", lambda count: count > 6 and (503, {})
    assert audit(*flags).status == 2
    before = saved(path)
    assert len(before) == 5
    with path.open("ab") as file:
        file.write(path.read_bytes()[:200])
    torn = path.read_bytes()
    assert "cannot resume" in audit(*flags, "--top-k", 11).text
    assert path.read_bytes() == torn

    vllm.fail = lambda count: None
    resumed, rows = audit(*flags), saved(path)
    assert (resumed.status, resumed.resumed, rows[:5]) == (0, 5, before)
    assert sum(len(row["tokens"]) for row in rows) == 600
    assert [row["prompt"] for row in rows[3:6]] == [row["prompt"] for row in rows[:3]]
    asked = len(vllm.requests)
    for again in (audit("s.jsonl"), audit(*flags)):
        assert (again.status, again.p_value, again.worst[0]["token"]) == (
            (0, resumed.p_value, resumed.worst[0]["token"])
        )
    assert len(vllm.requests) == asked


def test_save_leaves_other_files_alone(audit, vllm, tmp_path):
    for text in ("notes", '{"prompt": [1], "tokens": [5]}\n'):
        (tmp_path / "s.jsonl").write_text(text)
        assert audit(*vllm.flags, "--save", "s.jsonl").status == 2
        assert (tmp_path / "s.jsonl").read_text() == text


@pytest.mark.needs("posix")
def test_an_interrupted_run_keeps_its_samples_and_needs_no_torch(audit, vllm, tmp_path):
    waiting, over = threading.Event(), threading.Event()
    vllm.fail = lambda count: count > 4 and (waiting.set() or over.wait(60)) and None
    program = "import sys; sys.modules['torch'] = None; from verify.cli import main; main()"
    words = [sys.executable, "-c", program, "audit", *vllm.flags, "--save", "s.jsonl"]
    with subprocess.Popen(words, stdout=subprocess.PIPE, text=True) as process:
        try:
            assert waiting.wait(60)
            assert len(saved(tmp_path / "s.jsonl")) == 3
        finally:
            process.send_signal(signal.SIGTERM)
            text = process.communicate(timeout=60)[0]
            over.set()
    assert (process.returncode, "cut short" in text) == (130, True)


def test_a_local_model_tells_other_weights_from_a_wrong_sampler(audit, vllm, local):
    shift = np.random.default_rng(4).normal(0, 1, 400)
    vllm.logits = lambda tokens: local.logits(tokens) + shift
    done = audit(*vllm.flags, "--model", local.folder, "--max-tokens", 1000)
    assert (done.status, done.sampler["rejected"]) == (1, False), done.text
    assert 0.1 < done.weights["distance"] < 0.5
    assert "the weights differ" in done.text


@pytest.mark.parametrize(
    ("edit", "status"), [(without_end, 0), (without_logprobs, 0), (without_ids, 2)]
)
def test_a_local_model_needs_only_the_ids(edit, status, audit, vllm, local):
    vllm.logits, vllm.edit = local.logits, edit
    done = audit(*vllm.flags, "--model", local.folder, "--max-tokens", 400)
    assert done.status == status, done.text
    assert ("put back" in done.text) == (edit is without_end)
