"""Reading the manual's Markdown."""

import re

from tests.command import ROOT

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
_FENCED = re.compile(r"^ *```(\w*)\n(.*?)^ *```$", re.MULTILINE | re.DOTALL)


def blocks(text):
    """Each fenced block, as its language and its content."""
    return _FENCED.findall(text)


def prose(text):
    return _FENCED.sub("", text)


def section(text, heading):
    """What stands under a second-level heading."""
    return text.split(f"\n## {heading}\n")[1].split("\n## ")[0]
