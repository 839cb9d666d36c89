"""The manual's relative links, and the headings that they point to."""

import re
from urllib.parse import unquote, urlsplit

import pytest
from markdown_it import MarkdownIt

from support.problems import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def tokens(page):
    return MarkdownIt().enable("table").parse(page.read_text(encoding="utf-8"))


def links(page):
    spans = [span for token in tokens(page) for span in token.children or ()]
    return [url for span in spans if (url := span.attrs.get("href") or span.attrs.get("src"))]


def anchors(page):
    """As GitHub makes them from the headings."""
    found = tokens(page)
    titles = [found[k + 1].content for k, item in enumerate(found) if item.type == "heading_open"]
    return {re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-") for title in titles}


def broken_links(page):
    for link in links(page):
        url = urlsplit(link)
        if url.scheme:
            continue
        target = page.parent / unquote(url.path) if url.path else page
        if not target.exists() or (url.fragment and url.fragment not in anchors(target)):
            yield link


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_relative_link_and_anchor_resolves(page):
    assert not list(broken_links(page))


def test_missing_files_pictures_and_headings_are_found(tmp_path):
    page = tmp_path / "a.md"
    page.write_text(
        "# Nav2's `rule`\n\n[a](#nav2s-rule) [b](a.md#code) [c](b.md) ![d](d.png)\n\n"
        "```sh\n# code\n```\n"
    )
    assert list(broken_links(page)) == ["a.md#code", "b.md", "d.png"]


def test_readme_links_to_every_page():
    assert set(PAGES[1:]) <= {ROOT / urlsplit(link).path for link in links(PAGES[0])}
