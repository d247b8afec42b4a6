"""What the command prints."""

import math
from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

import prefixsim_jax as ps
from prefixsim_jax.distributions.sampling import Sampling
from verify.cli.audit.listed import ListedModel
from verify.cli.audit.samples import Samples
from verify.cli.audit.transcripts import Transcript
from verify.cli.labels import say

Document = dict[str, Any]

# Rounding in float32 moves a law by less than this.
_SAME = 1e-3


def result(document: Document, found: ps.Audit) -> None:
    if document["engine"]:
        say("server", ", ".join(filter(None, (document["engine"], document["served_model"]))))
    say("against", document["model"] or "the server's own log-probabilities")
    neutral = asdict(Sampling())
    changed = {k: v for k, v in document["settings"].items() if v != neutral[k]}
    if changed.pop("temperature_last", False) and "temperature" in changed and len(changed) > 1:
        changed["temperature"] = f"{changed['temperature']} (applied last)"
    say("settings", ", ".join(f"{k} = {v}" for k, v in changed.items()) or "neutral")
    say("verdict", str(found))
    if weights := document["weights"]:
        say(
            "weights",
            f"the server's laws lie at least {weights['distance']:.2g} from the model's, on "
            f"average over {weights['tokens']:,} tokens\nits log-probabilities differ by "
            f"{weights['rms']:.2g} nats (root mean square), at most {weights['largest']:.2g}",
        )
    if sampler := document["sampler"]:
        verdict = f"rejected ({', '.join(sampler['causes'])})" * sampler["rejected"]
        say("sampler", f"{verdict or 'not rejected'} by the server's own log-probabilities")
    if document["worst"]:
        say("least likely", "\n".join(map(_token, document["worst"])))
    for note in document["notes"]:
        say("note", note)


def _token(entry: Document) -> str:
    """In quotes and with escapes, so that a token can neither move the cursor nor forge a line."""
    shown = f"{entry['context']} then {entry['token']}"
    if entry["text"] is not None and entry["context_text"] is not None:
        shown = f"{entry['context_text'][-40:]!r} then {entry['text']!r:.40}"
    facts = [f"{entry['where']}, token {entry['position'] + 1}"]
    facts.append("unlisted" if entry["rank"] is None else f"rank {entry['rank']:,}")
    if not math.isnan(entry["log_chance"]):
        facts.append(f"chance {math.exp(min(entry['log_chance'], 0)):.2g}")
    return f"{shown}  ({'; '.join(facts)})"


def notes(
    document: Document, samples: Samples, rows: list[Transcript], listed: ListedModel | None
) -> Iterator[str]:
    weights, rejected, local = document["weights"], document["rejected"], samples.local
    if not document["complete"]:
        yield "the run was cut short; the verdict holds for the tokens that were read"
    if document["resumed"]:
        yield f"{document['resumed']:,} replies were kept from before"
    if document["lost"]:
        yield f"{document['lost']:,} replies were lost and asked for again"
    if document["restored"]:
        yield f"{document['restored']:,} end tokens had been left out, and were put back"
    if listed and document["skipped"]:
        yield f"{document['skipped']:,} tokens were skipped, where the list does not fix the law"
    if listed and not listed.whole:
        yield (
            f"the tokens past rank {listed.listed} count as one, so a fault among them may be "
            "missed or misnamed: see --logprobs and --model"
        )
    if rejected and weights and weights["distance"] > max(document["near"], _SAME):
        yield "the weights differ, which alone can reject a right sampler: see --near"
    if rejected and local and local.ends and not document["engine"]:
        unequal = len({len(row.tokens) for row in rows[:-1]}) > 1
        if unequal and not any(row.tokens[-1] in local.ends for row in rows):
            yield (
                "rows differ in length, yet none has an end token. If those were stripped, the "
                'test is biased: mark such lines with "finish_reason": "stop"'
            )
