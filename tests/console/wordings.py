"""The wordings in the source, and their translations.

`python -m tests.console.wordings [PATH...]` prints the entries that those files still need.
"""

import sys
from pathlib import Path

from babel.messages import Catalog
from babel.messages.extract import DEFAULT_KEYWORDS, extract_from_file
from babel.messages.pofile import read_po, write_po

from engine.console import language

ENGINE = language.FOLDER.parents[1]
_METHODS = {".py": "python", ".html": "jinja2.ext:babel_extract"}
_MARKS = {".py": {"phrase": None, "counted": (1, 2)}, ".html": DEFAULT_KEYWORDS}
_OPTIONS = {"trimmed": "true", "newstyle_gettext": "true", "silent": "false"}


def in_source(*roots):
    """Each wording, or pair of a singular and a plural, with a place where it stands."""
    paths = [path for root in roots or [ENGINE] for path in [root, *root.rglob("*")]]
    return {
        wording: f"{path}:{line}"
        for path in paths
        if path.suffix in _METHODS and _may_have_any(path)
        for line, wording, *_ in extract_from_file(
            _METHODS[path.suffix], path, _MARKS[path.suffix], options=_OPTIONS
        )
    }


def _may_have_any(path):
    text = path.read_text(encoding="utf-8")
    return path.suffix == ".html" or "phrase(" in text or "counted(" in text


def translated(into="fi"):
    """Every entry, with the name of its file."""
    for path in sorted((language.FOLDER / into).glob("*.po")):
        with path.open("rb") as file:
            entries = read_po(file, into, abort_invalid=True)
        yield from ((path.name, entry) for entry in entries if entry.id)


if __name__ == "__main__":
    known, wanted = {entry.id for _, entry in translated()}, Catalog("fi")
    for wording in in_source(*map(Path, sys.argv[1:])):
        if wording not in known:
            wanted.add(wording).flags.clear()
    write_po(sys.stdout.buffer, wanted, width=100, omit_header=True)
