import re
from pathlib import Path

import pytest

from verify.claims import paper

PAGE = (Path(__file__).parents[2] / "docs" / "errata.md").read_text(encoding="utf-8")
ERRATA = {id: claim for id, claim in paper().items() if claim.erratum}
SECTIONS = {"gap": "The one gap", "false": "Mended", "slip": "Misprints", "range": "Remarks on"}


@pytest.mark.parametrize("id", ERRATA)
def test_every_erratum_is_on_the_page_under_its_severity(id):
    first = ERRATA[ERRATA[id].same_as or id]
    sections = [text for text in PAGE.split("\n## ") if text.startswith(SECTIONS[first.severity])]
    assert first.same_as is None
    assert id in re.findall(r"`([^`\n]+)`", "".join(sections))
