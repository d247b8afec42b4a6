"""Files of transcripts and of prompts, and the command on a file."""

import json

import pytest

from verify.cli.audit import transcripts

ROWS = [{"prompt": "é\u2028", "tokens": [5, 6]}, {"prompt": [1, 2], "tokens": [7]}]
LINES = "".join(json.dumps(row, ensure_ascii=False) + "\n" for row in ROWS)
SAVED = {
    "plain": LINES.encode(),
    "a mark and CRLF": LINES.replace("\n", "\r\n").encode("utf-8-sig"),
    "PowerShell": LINES.encode("utf-16"),
    "blank lines": ("\n \n" + LINES.replace("\n", "\n\n")).encode(),
    "no last newline": LINES.strip().encode(),
    "an array": json.dumps(ROWS, indent=1).encode(),
    "indented": "\n".join(json.dumps(row, indent=1) for row in ROWS).encode(),
    "more fields": json.dumps([row | {"version": 9, "logprobs": 1} for row in ROWS]).encode(),
    "a data frame's numbers": LINES.replace("[7]", "[[7.0]]").encode(),
}


@pytest.mark.parametrize("how", SAVED)
def test_a_file_reads_the_same_however_it_was_saved(how, tmp_path):
    (path := tmp_path / "t.jsonl").write_bytes(SAVED[how])
    rows, _ = transcripts.read(path)
    assert [{"prompt": row.prompt, "tokens": row.tokens} for row in rows] == ROWS


@pytest.mark.parametrize(
    ("line", "reason"),
    [
        (b'{"prompt": "a", "tokens": [1, 2', "not JSON"),
        (b'{"prompt": "a", "tokens": "some text"}', "Text will not do"),
        (b'{"prompt": "a", "tokens": [1.5]}', "must be the ids"),
        (b'{"prompt": "a", "tokens": [true]}', "must be the ids"),
        (b'{"prompt": "a", "tokens": [-100]}', "must be the ids"),
        (b'{"prompt": "a"}', "is missing"),
        (b'{"tokens": [1]}', '"prompt" must be'),
        (b'{"prompt": "\xe9", "tokens": [1]}', "not UTF-8"),
        (b'{"format": "prefixsim-transcript", "version": 2}', "version 2"),
        (b"[" * 10**5, "too deep"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_line_is_refused_by_its_number(line, reason, audit, tmp_path):
    (tmp_path / "t.jsonl").write_bytes(LINES.encode() + b"\n" + line + b"\n" + LINES.encode())
    done = audit("t.jsonl", "--model", ".")
    assert done.status == 2
    assert "t.jsonl, line 4: " in done.text
    assert reason in done.text


@pytest.mark.parametrize(
    ("name", "text", "prompts"),
    [
        ("p.txt", "\ufeffOnce \r\n\r\n[INST] a\r\n", ["Once ", "[INST] a"]),
        ("p.txt", '"Hello," she said\n', ['"Hello," she said']),
        ("p.txt", '{"prompt": "a"}\n{"prompt": [1]}', ["a", [1]]),
        ("p.json", '["a", [1, 2]]', ["a", [1, 2]]),
        ("p.jsonl", '[1, 2]\n"a\\nb"\n', [[1, 2], "a\nb"]),
    ],
)
def test_prompts_are_text_or_json(name, text, prompts, tmp_path):
    (tmp_path / name).write_bytes(text.encode())
    assert transcripts.read_prompts(tmp_path / name) == prompts


def test_no_output_overwrites_an_input(audit, tmp_path):
    (tmp_path / "t.jsonl").write_text(LINES, "utf-8")
    done = audit("t.jsonl", "--model", ".", "--json", "t.jsonl")
    assert (done.status, (tmp_path / "t.jsonl").read_text("utf-8")) == (2, LINES)
    assert "overwrite an input" in done.text


def generated(local, path, change=lambda row: row, **settings):
    """Padded, as `generate` returns them."""
    import torch

    torch.manual_seed(0)
    prompts = torch.tensor([[1, 300, 301]] * 48)
    rows = local.module.generate(
        prompts, do_sample=True, max_new_tokens=32, pad_token_id=0, **settings
    )[:, 3:].tolist()
    lines = [json.dumps(change({"prompt": [1, 300, 301], "tokens": row})) for row in rows]
    path.write_text("\n".join(lines))
    return rows


@pytest.mark.slow
def test_the_hidden_cut_of_generate_is_named_and_passes_once_declared(audit, local, tmp_path):
    rows = generated(local, tmp_path / "t.jsonl", top_k=50)
    done = audit("t.jsonl", "--model", local.folder, "--plot", "p.svg")
    assert (done.status, done.rejected) == (1, True)
    assert done.causes["top_k"][0] <= 50 <= done.causes["top_k"][1]
    assert done.tokens == sum(row.index(2) + 1 if 2 in row else 32 for row in rows)
    assert "<svg" in (tmp_path / "p.svg").read_text("utf-8")
    done = audit("t.jsonl", "--model", local.folder, "--top-k", 50, "--max-tokens", 500)
    assert (done.status, done.tokens, done.causes) == (0, 500, {})
    done = audit("t.jsonl", "--model", local.folder, "--top-k", 5, "--plot", "p.png")
    assert done.status == 1
    assert done.worst[0]["token"] == rows[done.worst[0]["row"]][done.worst[0]["position"]]


@pytest.mark.slow
def test_a_stripped_end_token_is_put_back(audit, local, tmp_path):
    def strip(row):
        if 2 not in (tokens := row["tokens"]):
            return row | {"finish_reason": "length"}
        return row | {"tokens": tokens[: tokens.index(2)], "finish_reason": "stop"}

    rows = generated(local, tmp_path / "whole.jsonl", top_k=0)
    generated(local, tmp_path / "stripped.jsonl", strip, top_k=0)
    whole, stripped = (audit(f"{n}.jsonl", "--model", local.folder) for n in ("whole", "stripped"))
    assert stripped.restored == sum(2 in row for row in rows) > 0
    assert (stripped.status, stripped.tokens, stripped.p_value) == (0, whole.tokens, whole.p_value)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("row", "reason"),
    [
        ({"prompt": [1], "tokens": [400]}, "line 1: token 400 is not among"),
        ({"prompt": "text", "tokens": [4]}, "line 1: the model has no tokenizer"),
        ({"prompt": [1] * 250, "tokens": [4] * 9}, "line 1: longer than the model's context"),
        ({"prompt": [5] * 20, "tokens": [5] * 20 + [6]}, "begins with the prompt"),
    ],
)
def test_rows_that_the_model_cannot_have_drawn_are_refused(row, reason, audit, local, tmp_path):
    (tmp_path / "t.jsonl").write_text(json.dumps(row))
    done = audit("t.jsonl", "--model", local.folder)
    assert (done.status, reason in done.text) == (2, True), done.text
