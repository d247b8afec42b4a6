"""Text with TeX between dollar signs, as HTML with MathML."""

import re
from xml.etree.ElementTree import Element

from latex2mathml.converter import convert_to_element
from markupsafe import Markup, escape

from verify.report.tex import MATH, OPERATORS, RELATIONS, or_as_written
from verify.support.output import printable

# TeX can also ask for links and styles, which a statement has no need of.
_ATTRIBUTES = {
    *("accent", "columnalign", "displaystyle", "fence", "form", "linethickness", "lspace"),
    *("mathvariant", "maxsize", "minsize", "movablelimits", "rspace", "stretchy", "width"),
}
# The space on each side of operators that latex2mathml sets too close or too wide.
_SPACES = {**dict.fromkeys(OPERATORS, "0.1em"), "/": "0", "±": "0.2em", "×": "0.2em", "‖": "0.15em"}


def to_html(text: str) -> Markup:
    """Escaped text with MathML. TeX that does not parse is left as written."""
    text, parts, done = printable(text), [], 0
    for match in MATH.finditer(text):
        # A browser would start a line with the punctuation that follows a formula.
        stop = mark if (mark := text[match.end() : match.end() + 1]) in ".,;:" else ""
        formula = Markup('<span class="formula">{}{}</span>')
        parts += [text[done : match.start()], formula.format(or_as_written(_formula, match), stop)]
        done = match.end() + len(stop)
    return Markup().join([*parts, text[done:]])


def _formula(tex: str) -> Markup:
    """A new <math> after each relation, since browsers break no line inside one."""
    (row,) = convert_to_element(tex)
    pieces = [Markup()]
    for element in row:
        pieces[-1] += _serialise(element)
        if element.tag == "mo" and _symbols(element) in RELATIONS:
            pieces.append(Markup())
    return Markup("<wbr>").join(Markup("<math>{}</math>").format(p) for p in pieces if p)


def _symbols(element: Element) -> str:
    """latex2mathml stores symbols as character references, and its own writer escapes nothing."""
    text = re.sub(r"&#x([0-9A-Fa-f]+);", lambda m: chr(int(m[1], 16)), element.text or "")
    return printable(text)


def _serialise(element: Element) -> Markup:
    text, tag = _symbols(element), element.tag
    attributes = {name: value for name, value in element.items() if name in _ATTRIBUTES}
    if text in _SPACES:
        tag = "mo"
        attributes |= dict.fromkeys(("lspace", "rspace"), _SPACES[text])
    elif tag == "msup" and _symbols(element[-1]) == "′":
        tag = "mrow"  # The glyph is raised already.
    elif (
        tag == "mrow"
        and len(element) > 1
        and all(e.get("mathvariant") == "normal" for e in element)
    ):
        return Markup("<mi>{}</mi>").format("".join(map(_symbols, element)))
    opening = Markup().join(Markup(' {}="{}"').format(*pair) for pair in attributes.items())
    inside = escape(text) + Markup().join(map(_serialise, element))
    return Markup("<{0}{1}>{2}</{0}>").format(tag, opening, inside)
