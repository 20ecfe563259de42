"""Setting aside what the sender did not write: a phone's reaction, quotes, and our own texts."""

import re
from collections.abc import Sequence
from enum import Enum, auto

from msgspec import Struct

from engine.catalogue.leaving import plain_words
from engine.catalogue.vocabulary import vocabulary
from engine.catalogue.words import spaced

_MARKS = '"“”„«»'
# A short lead, and a quotation. Its closing mark is missing if the phone cut it short.
_QUOTATION = re.compile(
    rf"(?P<lead>[^{_MARKS}\n]{{0,80}})[{_MARKS}](?P<quoted>.*[{_MARKS}]|.*)(?P<rest>.*)", re.DOTALL
)
_QUOTED_LINE = re.compile(r"^[^\S\n]*>.*$", re.MULTILINE)
_SENTENCE = 3  # words; fewer are as likely to be the sender's own
_CUT_ECHO = 50  # characters, with which an echo that was cut short must still begin


class SetAside(Enum):
    REACTION = auto()
    QUOTE = auto()
    ECHO = auto()


class Sent(Struct, frozen=True):
    """A text that we sent to this number lately."""

    text: str
    in_answer_to: str = ""


class OwnWords(Struct, frozen=True):
    text: str
    set_aside: SetAside | None = None


def own_words(text: str, sent: Sequence[Sent]) -> OwnWords:
    ours = _our_lines(sent)
    if (rest := _after_reaction(text, ours)) is not None:
        return OwnWords(rest, SetAside.REACTION)
    unquoted = _without_quotes(text)
    if (rest := _without_echoes(unquoted, ours)) is not None:
        return OwnWords(rest, SetAside.ECHO)
    return OwnWords(unquoted, None if unquoted == text else SetAside.QUOTE)


def may_repeat(text: str, sent: Sequence[str]) -> bool:
    """A quick look: if not, `own_words` would find none of them in it."""
    line = _line(text) if sent else ""
    return any(_line(each)[:_CUT_ECHO] in line for each in sent)


def _line(text: str) -> str:
    """Only its words, since a gateway may change the rest on the way."""
    return f" {' '.join(plain_words(text))} "


def _our_lines(sent: Sequence[Sent]) -> list[str]:
    """Longest first. A reply that only repeated their order back is their words, and not ours."""
    lines = {line for each in sent if (line := _line(each.text)) not in _line(each.in_answer_to)}
    return sorted(lines, key=len, reverse=True)


def _after_reaction(text: str, ours: list[str]) -> str | None:
    """What was typed after it, which is usually nothing. None if it is no reaction."""
    found = _QUOTATION.fullmatch(spaced(text).strip())
    if not found or not found["lead"].strip():
        return None
    lead, quoted = plain_words(found["lead"]), _line(found["quoted"])
    is_sentence = len(quoted.split()) >= _SENTENCE
    # Words such as "to" and "ei" are also the sender's own, so with no verb it takes a symbol.
    has_verb_or_symbol = any(len(word) > 4 for word in lead) or re.search(
        r"[^\w\s:]", found["lead"]
    )
    if vocabulary().reaction_words.issuperset(lead) and has_verb_or_symbol:
        return found["rest"] if lead or is_sentence else None
    if is_sentence and any(line.startswith(quoted.rstrip()) for line in ours):
        return f"{found['lead']} {found['rest']}"  # a language that we lack, or their comment
    return None


def _without_quotes(text: str) -> str:
    """Lines that begin with `>`, or a sentence in quotation marks with their comment after it."""
    found = _QUOTATION.fullmatch(text.strip())
    if found and not found["lead"] and len(plain_words(found["quoted"])) >= _SENTENCE:
        return found["rest"] if plain_words(found["rest"]) else text
    if ">" not in text:
        return text
    rest = _QUOTED_LINE.sub("", text.replace("\r", "\n"))
    if not plain_words(rest) and len(plain_words(text)) < _SENTENCE:
        return text.replace(">", " ")  # like `>STOP`: there is nothing that it could be quoting
    return rest if plain_words(rest) != plain_words(text) else text


def _without_echoes(text: str, ours: list[str]) -> str | None:
    """None if it has none."""
    whole = line = _line(text) if ours else ""
    for each in ours:
        length = len(each.split())
        if length >= _SENTENCE:
            line = line.replace(each, " ")
            if len(each) > _CUT_ECHO and (at := line.find(each[:_CUT_ECHO])) >= 0:
                line = line[:at] if each.startswith(line[at:].rstrip()) else line
        elif length > 1 and line.startswith(each):
            line = line.replace(each, " ", 1)
    return None if line == whole else line.strip()
