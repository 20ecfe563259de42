"""The wordings in the source, and their translations.

`python -m tests.console.wordings [PATH...]` prints the entries that those files still need.
"""

import sys
from pathlib import Path

from babel.messages import Catalog
from babel.messages.extract import DEFAULT_KEYWORDS, extract_from_file
from babel.messages.pofile import read_po, write_po

from engine.console import language
from engine.console.names import NAMES

ENGINE = language.FOLDER.parents[1]
_METHODS = {".py": "python", ".html": "jinja2.ext:babel_extract"}
_MARKS = {
    ".py": {"phrase": None, "flat_phrase": None, "counted": (1, 2)},
    ".html": DEFAULT_KEYWORDS,
}
_OPTIONS = {"trimmed": "true", "newstyle_gettext": "true", "silent": "false"}


def in_source(*roots):
    """Each wording with its sense, and a place where it stands. One with a plural is a pair."""
    paths = [path for root in roots or [ENGINE] for path in [root, *root.rglob("*")]]
    names = {(name, sense): "names.py" for sense in NAMES for name in NAMES[sense].values()}
    return (names if any(path.name == "names.py" for path in paths) else {}) | {
        (wording, sense): f"{path}:{line}"
        for path in paths
        if path.suffix in _METHODS and _may_have_any(path)
        for line, wording, _, sense in extract_from_file(
            _METHODS[path.suffix], path, _MARKS[path.suffix], options=_OPTIONS
        )
        if wording
    }


def _may_have_any(path):
    text = path.read_text(encoding="utf-8")
    return path.suffix == ".html" or any(f"{mark}(" in text for mark in _MARKS[".py"])


def translated(into="fi"):
    """Every entry, with the name of its file."""
    for path in sorted((language.FOLDER / into).glob("*.po")):
        with path.open("rb") as file:
            entries = read_po(file, into, abort_invalid=True)
        yield from ((path.name, entry) for entry in entries if entry.id)


if __name__ == "__main__":
    known, wanted = {(entry.id, entry.context) for _, entry in translated()}, Catalog("fi")
    for wording, sense in in_source(*map(Path, sys.argv[1:])):
        if (wording, sense) not in known:
            wanted.add(wording, context=sense).flags.clear()
    write_po(sys.stdout.buffer, wanted, width=100, omit_header=True)
