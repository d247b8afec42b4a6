"""A small language model, and decoders for it that are right or have a fault that engines have had.

They share no code with the library. Each maps a generator and a number of rows to tokens.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import rel_entr, softmax

import prefixsim_jax as ps

Decoder = Callable[[np.random.Generator, int], np.ndarray]


class Fault(NamedTuple):
    """The causes that should be named, with their settings; and the KL a token, if it is known."""

    decode: Decoder
    causes: dict[str, float | None]
    kl: float | None = None
    suspects: dict[str, ps.PythonModel] | None = None


def warped(
    z: np.ndarray,
    temperature: float = 1,
    top_k: int = 0,
    top_p: float = 1,
    min_p: float = 0,
    temperature_last: bool = False,
) -> np.ndarray:
    """The chances that each row of logits gives under these settings."""
    first, last = (1, temperature) if temperature_last else (temperature, 1)
    order = np.argsort(-z, 1)
    z = np.take_along_axis(z, order, 1) / first
    z[:, top_k or z.shape[1] :] = -np.inf
    p = softmax(z, 1)
    z[(p.cumsum(1) - p >= top_p + (top_p == 1)) | (p < min_p * p[:, :1])] = -np.inf
    return np.take_along_axis(softmax(z / last, 1), np.argsort(order, 1), 1)


class Zipf:
    """Logits that fall like a power of the rank. The last token picks one of `contexts` laws."""

    def __init__(self, vocabulary: int = 8000, contexts: int = 251, n: int = 32) -> None:
        rng, self.n = np.random.default_rng(0), n
        # As in a language, some tokens are common in most contexts.
        usual = np.log1p(rng.permutation(vocabulary))
        ranks = np.argsort(np.argsort(usual + rng.normal(size=(contexts, vocabulary)), 1), 1)
        slopes = rng.uniform(1.1, 2.2, (contexts, 1))
        self.z = 12 - slopes * np.log1p(ranks) + 0.3 * rng.normal(size=ranks.shape)
        self.q, self.noise = softmax(self.z, 1), rng.normal(size=ranks.shape)

    def contexts(self, x: np.ndarray) -> np.ndarray:
        """That of each position of `x`, and of the one after."""
        return (np.pad(x + 1, [(0, 0), (1, 0)]) * 31 + np.arange(x.shape[1] + 1)) % len(self.z)

    def model(self, z: np.ndarray | None = None) -> ps.PythonModel:
        table = (self.z if z is None else z).astype(np.float32)
        return ps.PythonModel(lambda x: table[self.contexts(x)[:, -1]], self.n, table.shape[1])

    def decoder(self, pick: Callable[..., np.ndarray]) -> Decoder:
        """`pick(rng, contexts, prefixes)` gives the next tokens."""

        def decode(rng: np.random.Generator, rows: int) -> np.ndarray:
            x = np.zeros((rows, self.n), int)
            for depth in range(self.n):
                x[:, depth] = pick(rng, self.contexts(x[:, :depth])[:, -1], x[:, :depth])
            return x

        return decode

    def by_laws(self, laws: np.ndarray, causes: dict[str, Any], **more: Any) -> Fault:
        sums = laws.cumsum(1)
        decode = self.decoder(lambda rng, at, _: inverse(sums[at], rng.random(len(at))))
        visited = self.contexts(decode(np.random.default_rng(0), 200))[:, :-1]
        return Fault(decode, causes, rel_entr(laws, self.q).sum(1)[visited].mean(), **more)

    def by_settings(self, **settings: Any) -> Fault:
        causes = {name: x for name, x in settings.items() if name != "temperature_last"}
        return self.by_laws(warped(self.z, **settings), causes)

    def penalised(self, penalty: float, **settings: Any) -> Fault:
        kls = []

        def pick(rng: np.random.Generator, at: np.ndarray, x: np.ndarray) -> np.ndarray:
            z, seen = self.z[at], np.take_along_axis(self.z[at], x, 1)
            np.put_along_axis(z, x, np.where(seen > 0, seen / penalty, seen * penalty), 1)
            laws = warped(z, **settings) if settings else softmax(z, 1)
            if len(kls) < self.n:
                kls.append(rel_entr(laws, self.q[at]).sum(1).mean())
            return inverse(laws.cumsum(1), rng.random(len(at)))

        self.decoder(pick)(np.random.default_rng(0), 50)
        return Fault(self.decoder(pick), {"repetition": penalty, **settings}, float(np.mean(kls)))

    def speculative(
        self, draft: np.ndarray, believed: np.ndarray, target: np.ndarray, residual: bool = True
    ) -> np.ndarray:
        """The law of drawing from `draft`, and accepting with the chance target/believed."""
        accepted = draft * np.minimum(1, target / believed)
        again = np.maximum(target - believed, 0) if residual else target
        return accepted + (1 - accepted.sum(1, keepdims=True)) * again / again.sum(1, keepdims=True)

    def one_noise(self, gumbel: bool) -> Fault:
        def decode(rng: np.random.Generator, rows: int) -> np.ndarray:
            if gumbel:
                noise = rng.gumbel(size=(rows, self.z.shape[1]))
                return self.decoder(lambda _, at, __: (self.z[at] + noise).argmax(1))(rng, rows)
            uniforms = rng.random(rows)
            return self.decoder(lambda _, at, __: inverse(self.q[at].cumsum(1), uniforms))(
                rng, rows
            )

        return Fault(decode, {"other": None})

    def copies(self, share: float) -> Fault:
        right = self.by_laws(self.q, {}).decode

        def decode(rng: np.random.Generator, rows: int) -> np.ndarray:
            x = right(rng, rows)
            for row in np.flatnonzero(rng.random(rows - 1) < share) + 1:
                x[row] = x[rng.integers(row)]
            return x

        return Fault(decode, {"dependent": None})

    def faults(self) -> dict[str, Callable[[], Fault]]:
        q, other = self.q, {"other": None}
        z_draft = self.z + 0.8 * self.noise
        draft = softmax(z_draft, 1)
        resampled = self.speculative(draft, draft, q, residual=False)
        tilt = np.arange(q.shape[1]) % 4 == 0
        return {
            "temperature 0.9": lambda: self.by_settings(temperature=0.9),
            "temperature 1.137": lambda: self.by_settings(temperature=1.137),
            "top-k 40": lambda: self.by_settings(top_k=40),
            "top-k 333": lambda: self.by_settings(top_k=333),
            "top-p 0.95": lambda: self.by_settings(top_p=0.95),
            "top-p 0.873": lambda: self.by_settings(top_p=0.873),
            "min-p 0.05": lambda: self.by_settings(min_p=0.05),
            "min-p 0.0037": lambda: self.by_settings(min_p=0.0037),
            "repetition penalty 1.1": lambda: self.penalised(1.1),
            "llama.cpp's defaults": lambda: self.by_settings(
                temperature=0.8, top_k=40, top_p=0.95, min_p=0.05, temperature_last=True
            ),
            "penalty 1.1, temperature 0.7, top-k 20": lambda: self.penalised(
                1.1, temperature=0.7, top_k=20
            ),
            "a refused draft is drawn again from the target": lambda: self.by_laws(
                resampled, {"draft": None}, suspects={"draft": self.model(z_draft)}
            ),
            "the same, with no suspect given": lambda: self.by_laws(resampled, other),
            "the draft's chance is from before its top-k": lambda: self.by_laws(
                self.speculative(warped(z_draft, top_k=5), draft, q),
                {"draft": None},
                suspects={"draft": ps.with_sampling(self.model(z_draft), top_k=5)},
            ),
            "the verifying step ignores a temperature of 1.25": lambda: self.by_laws(
                self.speculative(draft, draft, warped(self.z, 1 / 1.25)), {"temperature": 0.8}
            ),
            "an arbitrary token, once in 17,000": lambda: self.by_laws(
                q + (1 / q.shape[1] - q) / 17_000, other
            ),
            "probabilities used as logits": lambda: self.by_laws(softmax(q, 1), other),
            "a quarter of the ids half as likely again": lambda: self.by_laws(
                softmax(self.z + np.log(1.5) * tilt, 1), other
            ),
            "chances read with the wrong stride": lambda: self.by_laws(np.roll(q, 1, 1), other),
            "one Gumbel noise for all steps": lambda: self.one_noise(gumbel=True),
            "one uniform number for all steps": lambda: self.one_noise(gumbel=False),
            "every answer the same": lambda: self.copies(1),
            "one row in ten is a copy": lambda: self.copies(0.1),
        }


def inverse(sums: np.ndarray, uniforms: np.ndarray) -> np.ndarray:
    return (sums <= uniforms[:, None] * sums[:, -1:]).sum(1)
