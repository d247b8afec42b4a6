from xml.etree import ElementTree

import pytest
from hypothesis import given
from hypothesis import strategies as st

from verify.checking.claim import Claim, index
from verify.claims import paper
from verify.report.dependencies import repair_of, touched_by
from verify.report.graph import layout
from verify.report.mathml import to_html
from verify.report.tex import to_text


def using(uses):
    return index(Claim(id, "", "", list, tuple(used)) for id, used in uses.items())


@pytest.mark.parametrize(
    ("tex", "text"),
    [
        (r"$\frac{1+r}{2} \le 2^{n-1}$", "(1+r)/2 ≤ 2^{n-1}"),
        (r"$\frac{a}{b c} x$", "(a/(b c)) x"),
        (r"$\frac{1}{\frac{a}{b}}$", "1/(a/b)"),
        (r"$\frac{a}{b}^2$", "(a/b)^2"),
        (r"for $\delta < 1/\sqrt{n}$ and 5% of $\binom{m}{k}$", "for δ < 1/√n and 5% of C(m, k)"),
        (r"$\varepsilon < 1$, $\delta = \tau_+ - 1$", "ε < 1, δ = τ_+ - 1"),
        (r"$\frac{f(x)}{q(1 - q)}$", "f(x)/(q(1 - q))"),
        (r"$D_{KL} \le 10^{16} e^{-7.5} 2^{2n} e^{2}x$", "D_KL ≤ 10^16 e^-7.5 2^{2n} e^{2}x"),
        (r"$\frac{1}{$ stays", r"$\frac{1}{$ stays"),
    ],
)
def test_text_keeps_the_meaning_of_tex(tex, text):
    assert to_text(tex) == text


@given(
    st.lists(st.sampled_from([*"$<>&{}^_\"'x", r"\text{", r"\href{u}", r"\frac", "<b>", "&#x3C;"]))
)
def test_html_is_well_formed_and_holds_only_mathematics(pieces):
    html = str(to_html("$" + "".join(pieces) + "$")).replace("<wbr>", "")
    for element in list(ElementTree.fromstring(f"<p>{html}</p>").iter())[1:]:
        assert element.tag == "span" or element.tag.startswith("m")
        assert "href" not in element.attrib


def test_all_the_papers_mathematics_is_typeset():
    for claim in paper().values():
        for text in filter(None, (claim.title, claim.statement, claim.erratum, claim.note)):
            assert not {"$", "\\"} & set(to_html(text) + to_text(text)), claim.id


def test_an_erratum_touches_what_relies_on_it_through_the_printed_proofs():
    claims = using(
        {"1": [], "1/slip": [], "1/slip/corrected": [], "2": [], "2/step": ["1"], "3": ["2"]}
        | {"4": ["1/slip/corrected"], "5": [], "5/extended": ["1"]}
    )
    assert touched_by(claims, "1/slip") == ["1", "2", "3"]
    assert repair_of(claims, "1/slip") == "1/slip/corrected"
    assert repair_of(claims, "2/step") is None


def test_the_quadratic_bound_touches_both_main_theorems_proofs():
    assert {"5.2", "A.4", "6.17"} <= set(touched_by(paper(), "B.11"))
    assert touched_by(paper(), "4.7") == touched_by(paper(), "A.7/belief") == []


def test_the_papers_graph_runs_left_to_right_without_overlap():
    graph = layout(paper(), [id for id in paper() if "/" not in id])
    assert ("A.7", "6.14") in graph.edges
    assert all(graph.places[used][0] < graph.places[user][0] for used, user in graph.edges)
    assert len(set(graph.places.values())) == len(graph.places)


def test_claims_that_use_each_other_still_get_a_graph():
    graph = layout(using({"a": ["b"], "b": ["a"], "c": []}), ["a", "b", "c"])
    assert graph.places.keys() == {"a", "b"}
    assert graph.places["a"] != graph.places["b"]
