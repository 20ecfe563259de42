"""The built-in vocabulary: how people ask to leave, skip, complain and react, a file a language.

People mix languages, so all the files are used together, whatever the catalogue's language is.
Case, accents and apostrophes are ignored: `älä` is `ala`, and `don't` is `dont`.

Every list holds patterns, and a pattern is words with spaces between them:

    en|emme halua       `|` gives a choice
    <thing> pois        `<name>` is any word of that list under [groups], in any language
    älä ... enää        `...` is up to four words of any kind
    no more $           `$` is the end of the text, but for filler words
    viesti*             `*` is any letters. It is never all that a pattern has, since a keyword's
                        argument is often a place or a name
    _order              the keyword that the text begins with
"""

import re
import tomllib
import unicodedata
from collections import defaultdict
from functools import cache
from importlib.resources import files

from msgspec import Struct

LANGUAGES = ("fi", "sv", "en", "et")

# These stand in for the catalogue's own words, and no text can spell them.
CHANNEL, ORDER = "_channel", "_order"

_ACCENTS_AND_APOSTROPHES = re.compile("[\u0300-\u036f'’‘`´]")


class Vocabulary(Struct, frozen=True):
    """Each expression is for a text's folded words, with a space before and after every one."""

    words: frozenset[str]  # single words that mean leaving
    short_words: frozenset[str]  # everyday ones, which mean it only alone or beside a channel
    refusals: frozenset[str]  # "no": not even beside a channel, if anything else is said
    misspelt: frozenset[str]  # long words that are heard with a letter dropped, doubled or swapped
    lone_complaints: frozenset[str]  # no place or name: one of them after a keyword is no order
    all_words: frozenset[str]
    filler: frozenset[str]  # greetings, thanks and oaths, which change no meaning
    things: re.Pattern[str]  # one word for what is being left: messages, a subscription
    openers: re.Pattern[str]  # one word that a phrase or a complaint can begin with
    reaction_words: frozenset[str]  # all that a phone may write before the text it reacts to
    send_words: frozenset[str]  # in a welcome, they come before the word that ends it
    phrases: re.Pattern[str]  # they mean leaving wherever they stand
    outside_orders: re.Pattern[str]  # so do these, but after a keyword they may be a title
    complaints: re.Pattern[str]
    skips: re.Pattern[str]  # a monthly donor does not want to pay this time
    harmless: re.Pattern[str]  # outside an order, these only look like leaving


def fold(text: str) -> str:
    plain = text.lower() if text.isascii() else unicodedata.normalize("NFKD", text).casefold()
    return _ACCENTS_AND_APOSTROPHES.sub("", plain)


@cache
def vocabulary() -> Vocabulary:
    lists: defaultdict[str, list[str]] = defaultdict(list)
    groups = defaultdict(list, thing=[CHANNEL])
    for language in LANGUAGES:
        document = tomllib.loads((files(__name__) / f"{language}.toml").read_text("utf-8"))
        for name, words in document.pop("groups").items():
            groups[name] += fold(words).split()
        for name, entries in document.items():
            lists[name] += fold(entries).split() if isinstance(entries, str) else map(fold, entries)
    groups["filler"] = lists["filler"]

    def any_of(name: str) -> re.Pattern[str]:
        return re.compile("|".join(_expression(pattern, groups) for pattern in lists.pop(name)))

    patterns = (*lists["phrases"], *lists["outside_orders"], *lists["complaints"])
    firsts = {each.removeprefix(f"{ORDER} ... ").split()[0] for each in patterns}
    return Vocabulary(
        openers=re.compile(_expression("|".join(sorted(firsts)), groups)),
        things=re.compile(_expression("<thing>", groups)),
        phrases=any_of("phrases"),
        outside_orders=any_of("outside_orders"),
        complaints=any_of("complaints"),
        skips=any_of("skips"),
        harmless=any_of("harmless"),
        **{name: frozenset(words) for name, words in lists.items()},
    )


def _expression(pattern: str, groups: dict[str, list[str]]) -> str:
    def choice(step: str) -> str:
        words = (
            word
            for each in step.split("|")
            for word in (groups[each[1:-1]] if each[0] == "<" else [each])
        )
        return f"(?: (?:{'|'.join(word.replace('*', '[^ ]*') for word in words)}))"

    special = {"...": "(?: [^ ]+){0,4}?", "$": f"{choice('<filler>')}{{0,8}}(?= $)"}
    return "".join(special.get(step) or choice(step) for step in pattern.split()) + "(?= )"
