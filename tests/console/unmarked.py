"""Finding words in the source that a page could show, but that are not marked for translation.

`python -m tests.console.unmarked` prints them.
"""

import ast
import importlib
import re
from functools import cache
from html.parser import HTMLParser

from jinja2 import nodes

from engine.console.rendering import templates
from engine.errors import Refusal
from tests.console.wordings import ENGINE

# The same in every language.
NAMES = {"Piippu", "Netvisor", "PDF", "CSV", "XLSX", "JSON", "TOML", "API", "OpenAPI", "SMS"}
WORD = re.compile(r"[^\W\d_]{2,}")

_READ_ALOUD = ("title", "placeholder", "aria-label", "alt", "label", "hx-confirm")
_VERBATIM = ("code", "pre", "kbd", "samp", "script", "style")
_NEVER_CLOSED = ("input", "img", "br", "hr", "meta", "link")


class ShownText(HTMLParser):
    """The pieces of a page that a person reads or hears, other than code."""

    def __init__(self, html):
        super().__init__()
        self.pieces = []
        self._verbatim = []  # the element that began it, and those of its kind inside it
        self.feed(html)
        self.close()

    def handle_starttag(self, tag, attrs):
        is_verbatim = tag in _VERBATIM or ("translate", "no") in attrs
        if not (is_verbatim or self._verbatim):
            self.pieces += [value for name, value in attrs if name in _READ_ALOUD and value]
        opens = tag == self._verbatim[0] if self._verbatim else is_verbatim
        if opens and tag not in _NEVER_CLOSED:
            self._verbatim.append(tag)

    def handle_endtag(self, tag):
        if self._verbatim and tag == self._verbatim[0]:
            self._verbatim.pop()

    def handle_data(self, data):
        if not self._verbatim and data.strip():
            self.pieces.append(" ".join(data.split()))


# Templates

_MARKS = ("_", "gettext", "ngettext", "pgettext")
_WORDY_PARAMETERS = {"label", "hint", "title", "empty", "blank", "term", "words", "placeholder"}
_PROSE = re.compile(r"^>?[A-Z][a-z]+\b(?!-)|(?<![\w/.=-])[a-z]{2,}[,:]? [a-z]{2,}\b(?![-_=]|:\d)")


def in_template(source):
    """Gives its bare text, the strings that it prints, and other strings that read like prose."""
    tree = templates.parse(source)
    shown = [*ShownText("".join(_as_html(tree))).pieces, *_given_to_macros(tree), *_prose(tree)]
    return sorted({text for text in shown if set(WORD.findall(text)) - NAMES})


def in_templates():
    found = {name: in_template(_source(name)) for name in templates.list_templates()}
    return {name: texts for name, texts in found.items() if texts}


def _source(name):
    return templates.loader.get_source(templates, name)[0]


def _as_html(node):
    """All branches, one after another, with the strings that each expression may come to."""
    if isinstance(node, nodes.Output):
        for each in node.nodes:
            is_text = isinstance(each, nodes.TemplateData)
            yield each.data if is_text else " ".join(_results(each)) or "0"
    elif not _makes_an_address(node):
        for child in node.iter_child_nodes():
            yield from _as_html(child)


def _makes_an_address(node):
    """Such a macro's text is not read as words."""
    if not isinstance(node, nodes.Macro):
        return False
    text = "".join(each.data for each in node.find_all(nodes.TemplateData)).strip()
    return text.startswith("/") or node.name in ("side_of", "is_filtered")


def _results(node):
    match node:
        case nodes.Const(value=str(text)):
            yield text
        case nodes.CondExpr(expr1=one, expr2=other) | nodes.Or(left=one, right=other):
            yield from (*_results(one), *_results(other))
        case nodes.And(right=last):
            yield from _results(last)
        case nodes.Concat(nodes=parts):
            yield from (text for part in parts for text in _results(part))
        case nodes.Filter(name="default", args=[fallback, *_]):
            yield from _results(fallback)


def _given_to_macros(tree):
    for call in tree.find_all(nodes.Call):
        name = getattr(call.node, "attr", None) or getattr(call.node, "name", None)
        for parameters in _macros().get(name, ()):
            given = dict(zip(parameters, call.args, strict=False))
            given |= {each.key: each.value for each in call.kwargs}
            for parameter in given.keys() & _WORDY_PARAMETERS:
                yield from _results(given[parameter])


@cache
def _macros():
    """The parameters of the macros that pages share, by the macro's name."""
    found = {}
    for name in templates.list_templates(filter_func=lambda name: re.search("(^|/)_", name)):
        for macro in templates.parse(_source(name)).find_all(nodes.Macro):
            found.setdefault(macro.name, []).append([each.name for each in macro.args])
    return found


def _prose(node):
    match node:
        case nodes.Const(value=str(text)) if _PROSE.search(text):
            yield text
        case nodes.Call(node=nodes.Name(name=name), kwargs=values) if name in _MARKS:
            yield from (text for each in values for text in _prose(each))
        case nodes.Compare() | nodes.Keyword(key="class" | "autocomplete"):
            pass
        case nodes.Filter(name="moment", node=value):
            yield from _prose(value)
        case _:
            yield from (text for child in node.iter_child_nodes() for text in _prose(child))


# Python

# Pages import these, but what they refuse is told to a terminal, a gateway or a catalogue's file.
_NOT_FOR_PAGES = re.compile(
    r"catalogue/(reading|shape)\.py|database/|settings\.py|runtime/|gateways/(query|\w+/callbacks)\.py"
    r"|operations/(archive|backup|restore|gap|identity)\.py|sandbox/(demo|steam|telia|zoner)/"
)
# These refuse only what the API or the command line can send.
_FUNCTIONS_NOT_FOR_PAGES = ("with_cron", "refuse_new_cautions", "_edited", "_refuse_on")


def in_module(source):
    """Gives the lines on which a refusal is made of plain text."""
    tree = ast.parse(source)
    functions = [
        each for each in ast.walk(tree) if isinstance(each, ast.FunctionDef | ast.AsyncFunctionDef)
    ]
    constants = _assigned(tree.body)
    return sorted(
        {
            call.lineno
            for function in functions
            if function.name not in _FUNCTIONS_NOT_FOR_PAGES
            for call in ast.walk(function)
            if isinstance(call, ast.Call)
            and ast.unparse(call.func).rpartition(".")[2] in _refusals()
            and call.args
            and _is_plain(call.args[0], constants | _assigned(ast.walk(function)))
        }
    )


def in_modules():
    names = {path: path.relative_to(ENGINE).as_posix() for path in _reached_by_pages()}
    shown = {name: path for path, name in names.items() if not _NOT_FOR_PAGES.match(name)}
    found = {name: in_module(path.read_text(encoding="utf-8")) for name, path in shown.items()}
    return {name: lines for name, lines in sorted(found.items()) if lines}


def _assigned(statements):
    found = {}
    for each in statements:
        match each:
            case ast.Assign(targets=[ast.Name(id=name)], value=value):
                found.setdefault(name, []).append(value)
    return found


def _is_plain(node, assigned):
    """Adding to a phrase, formatting it or joining it leaves plain text too."""
    match node:
        case ast.Constant(value=str()) | ast.JoinedStr() | ast.BinOp():
            return True
        case ast.Call(func=ast.Attribute(attr="join" | "format") | ast.Name(id="str")):
            return True
        case ast.IfExp(body=one, orelse=other):
            return _is_plain(one, assigned) or _is_plain(other, assigned)
        case ast.Name(id=name):
            rest = {other: values for other, values in assigned.items() if other != name}
            return any(_is_plain(each, rest) for each in assigned.get(name, ()))
        case ast.Call(func=ast.Name(id="joined" | "listed"), args=[ast.List(elts=parts), *_]):
            return any(_is_plain(each, assigned) for each in parts)
    return False


@cache
def _refusals():
    importlib.import_module("engine.server.app")
    kinds = [Refusal]
    for kind in kinds:
        kinds += kind.__subclasses__()
    return {kind.__name__ for kind in kinds}


def _reached_by_pages():
    reached = [*(ENGINE / "console").rglob("*.py")]
    imports = re.compile(r"^from engine([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
    for path in reached:
        for package, names in imports.findall(path.read_text(encoding="utf-8")):
            home = ENGINE.joinpath(*package.split("."))
            inside = [home / f"{name}.py" for name in ("__init__", *re.findall(r"\w+", names))]
            inside += [home / name / "__init__.py" for name in re.findall(r"\w+", names)]
            candidates = {home.with_suffix(".py"), *inside}
            reached += [each for each in candidates if each.is_file() and each not in reached]
    return reached


if __name__ == "__main__":
    for place, findings in (in_templates() | in_modules()).items():
        print(place, findings)
