"""Forms as text."""

from flint import fmpq

from verify.evidence.prover.algebra.forms import Atom, Form


def text(f: Form | float) -> str:
    if not isinstance(f, Form):
        return "∞" if f > 0 else "-∞"
    if f.bottom.is_one():
        return _polynomial(f)
    content, factors = f.part(f.bottom).factors
    top = f.part(f.top) / content
    if top.bottom.is_one() and all(power > 0 for _, power in factors):
        bottom = "*".join(raised(factor, power) for factor, power in factors)
        return f"{raised(top, 1)}/{f'({bottom})' if len(factors) > 1 else bottom}"
    return f"({_polynomial(f)})/({_polynomial(f, 1)})"


def raised(f: Form, power: int) -> str:
    """A power of a form, fit to stand in a product."""
    base = text(f) if f.atom or (power == 1 and _is_product(f)) else f"({text(f)})"
    return base if power == 1 else f"{base}^{power}"


def _is_product(f: Form) -> bool:
    return len(f.top) == 1 and f.bottom.is_one() and f.top.leading_coefficient() == 1


def _polynomial(f: Form, level: int = 0) -> str:
    pieces = []
    terms = f.terms[level]
    first = next((term for term in terms if term[0] > 0), None)
    for c, powers in sorted(terms, key=lambda term: term is not first):
        factors = [_atom(f.atoms[i], k) for i, k in powers]
        factors = [_whole(abs(c.p))] * (abs(c.p) != 1 or not factors) + factors
        over = f"/{_whole(c.q)}" if c.q != 1 else ""
        pieces.append(f"{'+' if c > 0 else '-'} {'*'.join(factors)}{over}")
    joined = " ".join(pieces) or "+ 0"
    return joined[2:] if joined[0] == "+" else f"-{joined[2:]}"


def _whole(k: object) -> str:
    digits = str(k)
    short = digits.rstrip("0")
    return f"{short}e{len(digits) - len(short)}" if len(digits) - len(short) > 5 else digits


def _atom(atom: Atom, k: int) -> str:
    if atom.kind == "exp":
        return f"exp({text(atom.inner * (atom.scale * k))})"
    if atom.kind == "root" and atom.scale * k != fmpq(1, 2):
        return f"({text(atom.inner)})^({atom.scale * k})"
    if atom.kind == "root":
        return f"sqrt({text(atom.inner)})"
    name = atom.name or ("pi" if atom.kind == "pi" else f"{atom.kind}({text(atom.inner)})")
    return name if k == 1 else f"{name}^{k}"
