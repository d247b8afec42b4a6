"""Text with TeX between dollar signs, as Unicode for a terminal."""

import re
from collections.abc import Callable
from functools import cache
from typing import Any

from pylatexenc import latex2text, latexwalker, macrospec

from verify.support.output import printable

MATH = re.compile(r"\$([^$]+)\$")
_FRACTION = re.compile(r"⟦([^⟦⟧]*)⟧")
_ATOM = re.compile(r"([\d.]+|\w)([_^](\w|\{[^{}]*\}))*|\w?\([^()]*\)(\^\w)?|√\([^()]*\)")
RELATIONS = "=<>≤≥≠∈⊆→"
_LOOSE = f"{RELATIONS},+-±"
_FRACTIONS = ("frac", "tfrac", "dfrac")
OPERATORS = ("ln", "log", "exp", "min", "max", "sup", "inf", "lim", "Pr", "sin", "cos", "tanh")
_SYMBOLS = {
    **{name: f" {name} " for name in OPERATORS},
    **{"le": " ≤ ", "leq": " ≤ ", "ge": " ≥ ", "geq": " ≥ ", "ne": " ≠ ", "neq": " ≠ "},
    **{"in": " ∈ ", "notin": " ∉ ", "sim": " ~ ", "to": " → ", "mid": " | ", "pm": " ± "},
    **{"|": " ‖ ", "Vert": "‖", "lVert": "‖", "rVert": "‖", "lvert": "|", "rvert": "|"},
    **{"implies": " ⇒ ", "iff": " ⇔ ", "subseteq": " ⊆ ", "sum": " Σ", "prod": " Π"},
    **{"cdot": "·", "times": " × "},
}


def to_text(text: str) -> str:
    """Unicode text. TeX that does not parse is left as written."""
    return printable(MATH.sub(lambda match: or_as_written(_as_text, match), text))


def or_as_written(convert: Callable[[str], str], match: re.Match[str]) -> str:
    try:
        return convert(match[1])
    except Exception:  # Neither parser's errors have a common base.
        return match[0]


def _as_text(tex: str) -> str:
    grammar, writer = _pylatexenc()
    text = writer.latex_to_text(tex, latex_context=grammar, tolerant_parsing=False)
    # TeX drops the space after a macro's name, as in "\varepsilon < 1".
    text = re.sub(r"\s+", " ", re.sub(r"(?<=[^\W_])(?=[<>=+-] )", " ", text))
    text = re.sub(r"(?<=[(\[{/⟦·]) | (?=[)\]},_^⟧·/])", "", text)
    text = re.sub(rf"\b({'|'.join(OPERATORS)}) (?=[(\[⟦])", r"\1", text).strip()
    while (resolved := _FRACTION.sub(_bracket, text)) != text:
        text = resolved
    text = re.sub(r"(?<=[_^])\{(-?[\d.]+|[A-Za-z]+)\}(?!\.?\w)", r"\1", text)
    return re.sub(r"√\((\d+|\w)\)(?![\w^])", r"√\1", text)


def _bracket(fraction: re.Match[str]) -> str:
    """A fraction, in parentheses unless both its neighbours bind more loosely."""
    before = fraction.string[: fraction.start()].rstrip()[-1:]
    after = fraction.string[fraction.end() :].lstrip()[:1]
    loose = before in f"([{{{_LOOSE}" and after in f")]}}{_LOOSE}"
    return fraction[1] if loose else f"({fraction[1]})"


@cache
def _pylatexenc() -> tuple[Any, Any]:
    """By default (1 + r)/2 would come out as 1 + r/2, and 2^{n-1} as 2^n-1."""

    def arguments(node: Any, l2tobj: Any) -> list[str]:
        return [
            l2tobj.node_arg_to_text(node, i).strip() for i in range(len(node.nodeargd.argnlist))
        ]

    def fraction(node: Any, l2tobj: Any) -> str:
        top, bottom = (p if _ATOM.fullmatch(p) else f"({p})" for p in arguments(node, l2tobj))
        # Below the line, q(1 - q) may be a product.
        return f"⟦{top}/({bottom})⟧" if re.match(r"\w\(", bottom) else f"⟦{top}/{bottom}⟧"

    def binomial(node: Any, l2tobj: Any) -> str:
        return f"C({', '.join(arguments(node, l2tobj))})"

    grammar = latexwalker.get_default_latex_context_db()
    shapes = {**dict.fromkeys((*_FRACTIONS, "binom"), "{{"), "operatorname": "{"}
    macros = [macrospec.MacroSpec(name, shape) for name, shape in shapes.items()]
    grammar.add_context_category("own", macros, prepend=True)
    texts = latex2text.get_default_latex_context_db()
    rules = {**_SYMBOLS, **dict.fromkeys(_FRACTIONS, fraction), "binom": binomial}
    rules["operatorname"] = " %s"
    macros = [latex2text.MacroTextSpec(name, rule) for name, rule in rules.items()]
    texts.add_context_category("own", macros, prepend=True)
    return grammar, latex2text.LatexNodes2Text(
        texts,
        keep_braced_groups=True,
        keep_braced_groups_minlen=1,
        strict_latex_spaces="based-on-source",
    )
