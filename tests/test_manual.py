"""The manual's links lead somewhere, and the pages that the code names exist."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
README = ROOT / "README.md"
PAGES = [README, *sorted((ROOT / "docs").rglob("*.md"))]


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)


def anchors(page):
    """As GitHub makes them."""
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links(page):
    for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", prose(page)):
        path, _, anchor = link.partition("#")
        yield (page.parent / path).resolve() if path else page.resolve(), anchor


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_every_link_and_anchor_exists(page):
    for target, anchor in links(page):
        assert target.exists()
        assert not anchor or anchor in anchors(target), target


def test_the_readme_leads_to_every_page():
    listed = {target for target, _ in links(README)}
    assert [page for page in PAGES if page.name != "README.md" and page.resolve() not in listed] == []


def test_the_pages_that_the_code_names_exist():
    folders = ("benchmarks", "bms_service", "deploy", "drivers", "examples", "simulators")
    files = [
        f for folder in folders for f in (ROOT / folder).rglob("*") if f.suffix in (".py", ".sh", ".toml")
    ]
    named = {name for f in files for name in re.findall(r"docs/[\w/-]+\.md", f.read_text(encoding="utf-8"))}
    assert named
    assert [name for name in named if not (ROOT / name).exists()] == []
