"""The manual's links lead somewhere, and it names code that exists."""

import ast
import re

import pytest

from support.paths import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def without_code(page):
    return re.sub(r"```.*?```", "", page.read_text(), flags=re.DOTALL)


def anchors(page):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"^#+ (.*)", without_code(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", each.lower()).replace(" ", "-") for each in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!https:)([^)]+)\)", without_code(page)):
        file, _, anchor = link.partition("#")
        target = page.parent / file if file else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


def test_the_readme_lists_every_page():
    listed = re.findall(r"^\| \[.*?\]\((.*?)\)", PAGES[0].read_text(), re.MULTILINE)
    assert sorted(ROOT / each for each in listed) == PAGES[1:]


def source_of(file, name):
    text = (ROOT / "privkf_ros/protocol" / file).read_text()
    node = ast.parse(text)
    for part in name.split("."):
        (node,) = [each for each in node.body if getattr(each, "name", None) == part]
    return ast.get_source_segment(text, node)


def test_each_step_of_the_paper_is_where_the_architecture_page_says():
    page = (ROOT / "docs/architecture.md").read_text()
    found = []
    for protocol, table in re.findall(r"^\| Protocol (\d) .*\n((?:\|.*\n)+)", page, re.MULTILINE):
        for row in table.splitlines()[1:]:
            step = re.match(r"\| Step (\d)", row)
            for name in re.findall(r"`([\w./]+)`", row):
                if name.endswith(".py"):
                    file = name
                    continue
                source = source_of(file, name)
                if step:
                    assert f"step {step[1]}" in source.lower(), (row, name)
                    found.append((protocol, step[1]))
    assert set(found) == {("1", step) for step in "123"} | {("2", step) for step in "12345"}
