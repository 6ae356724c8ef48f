"""The docs agree with the repository. Building the site checks that the index names every page."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), flags=re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_a_file_and_a_heading(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page)):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_the_architecture_page_shows_every_folder():
    text = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    packages = ("cases", "opf_rel", "sampling", "ml_rel", "bayesnet_rel", "bayesnet_rel/network")
    folders = [each.parent.name for package in packages for each in (ROOT / package).glob("*/__init__.py")]
    assert [name for name in folders if f"{name}/" not in text] == []
