"""The docs say what the code does."""

import re

import pytest

from headend.core.monitor import ALARMS, LOSSES
from tests.support import ROOT
from tools import reference

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_generated_tables_are_current_and_links_lead_somewhere(page):
    text = page.read_text(encoding="utf-8")
    assert text == reference.regenerated(text), "run `make docs`"
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text):
        linked = page.parent / target if target else page
        assert linked.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []


def test_the_mqtt_reference_has_every_reason_and_severity():
    text = (ROOT / "docs/mqtt.md").read_text(encoding="utf-8")
    for reason, (severity, _) in ALARMS.items():
        assert f"| `{reason}` | {severity} |" in text
    for reason in LOSSES:
        assert f"| `{reason}` |" in text
