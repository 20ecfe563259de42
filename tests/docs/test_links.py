"""The manual points only at things that are there."""

import re
from collections import Counter
from urllib.parse import unquote, urlsplit

import pytest

from tests.command import ROOT
from tests.docs.pages import PAGES, prose

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))

FOLDERS = ("billing", "subscriptions", "engine", "sql", "deploy", "docs", "tests", ".ci")
SOURCES = {
    f"/{path.relative_to(ROOT)}{'/' if path.is_dir() else ''}"
    for path in (*ROOT.iterdir(), *(each for name in FOLDERS for each in (ROOT / name).rglob("*")))
}


def anchors(text):
    """Those that GitHub gives its headings."""
    seen, found = Counter(), set()
    for heading in re.findall(r"^#+ (.+)$", prose(text), re.MULTILINE):
        slug = re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-")
        found.add(f"{slug}-{seen[slug]}" if seen[slug] else slug)
        seen[slug] += 1
    return found


def relative_links(text):
    links = re.findall(r"\]\(([^)\s]+)", re.sub(r"`[^`]*`", "", prose(text)))
    return [link for link in links if not urlsplit(link).scheme]


def broken_links(page):
    broken = []
    for link in relative_links(page.read_text()):
        path, _, anchor = unquote(link).partition("#")
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors(target.read_text())):
            broken.append(link)
    return broken


def missing_paths(page):
    """A path that begins with one of our folders must be whole. Any other folder or source file
    may be named by the end of its path, as `station.py` is.
    """
    missing = []
    for name in re.findall(r"`([^`]*)`", prose(page.read_text())):
        if not re.fullmatch(r"[\w.][\w./-]*", name):
            continue
        if name.startswith(tuple(f"{folder}/" for folder in FOLDERS)):
            is_there = (ROOT / name).exists()
        elif name.endswith(("/", ".py", ".sql", ".md", ".yml", ".yaml", ".lock", ".service")):
            is_there = any(path.endswith(f"/{name}") for path in SOURCES)
        else:
            continue
        if not is_there:
            missing.append(name)
    return missing


@each_page
def test_every_relative_link_and_anchor_resolves(page):
    assert broken_links(page) == []


@each_page
def test_every_path_in_backticks_exists(page):
    assert missing_paths(page) == []


def test_the_checks_notice_what_is_broken(tmp_path):
    page = tmp_path / "page.md"
    page.write_text(
        "# A `[page.NAME]`\n"
        "[Here](#a-pagename), [gone](gone.md), [`moved`](page.md#moved).\n"
        "`engine/node.py`, `station.py`, `engine/gone.py`, `gone.py`, `gone/`, `text/plain`.\n"
    )
    assert broken_links(page) == ["gone.md", "page.md#moved"]
    assert missing_paths(page) == ["engine/gone.py", "gone.py", "gone/"]
