"""The visitor's language: choosing it, and putting our words into it.

The source is in English. Each `.po` file in `locale/fi/` gives the Finnish for one part of the
console, and they are read as they are, so there is nothing to compile. Templates mark their words
with `_()` and `{% trans %}`. Python code marks them as a `Phrase`, which is plain English text to
the command line and the API, and is translated when a page shows it.
"""

import gettext
import io
import re
from contextlib import suppress
from contextvars import ContextVar
from functools import cache, lru_cache
from pathlib import Path

from babel import Locale, UnknownLocaleError
from babel.messages import Catalog
from babel.messages.mofile import write_mo
from babel.messages.pofile import read_po

LANGUAGES = {"en": "English", "fi": "Suomi"}
FOLDER = Path(__file__).with_name("locale")

# Whose dates and amounts go with a language, where the browser does not say.
_REGIONS = {"en": "IE", "fi": "FI"}
_UNSAID = Locale("en", "FI")
_TAG = re.compile(r"\s*([a-z]{2,3})(?:-([a-z]{2}))?(?:-\w+)*\s*(?:;\s*q=([01](?:\.\d{0,3})?))?\s*")

locale: ContextVar[Locale] = ContextVar("locale", default=_UNSAID)


@lru_cache(maxsize=256)
def choose(accept_language: str, chosen: str | None = None) -> Locale:
    """The user's own choice comes first, and then the browser's, in its order."""
    tags = [tag for each in accept_language.lower().split(",") if (tag := _TAG.fullmatch(each))]
    weighed = [(float(tag[3] or 1), tag[1], tag[2]) for tag in tags]
    for weight, language, region in sorted(weighed, key=lambda each: -each[0]):
        if weight and language in LANGUAGES and chosen in (None, language):
            with suppress(UnknownLocaleError):
                return Locale(language, (region or _REGIONS[language]).upper())
            return Locale(language, _REGIONS[language])
    return Locale(chosen, _REGIONS[chosen]) if chosen in _REGIONS else _UNSAID


def translate(english: str) -> str:
    return _translations(locale.get().language).gettext(english)


def translate_counted(one: str, many: str, count: int) -> str:
    return _translations(locale.get().language).ngettext(one, many, count)


def translate_in(sense: str, english: str) -> str:
    """For English that needs different Finnish in different places."""
    return _translations(locale.get().language).pgettext(sense, english)


@cache
def entries(language: str) -> Catalog:
    whole = Catalog(language, fuzzy=False)
    for path in sorted((FOLDER / language).glob("*.po")):
        with path.open("rb") as file:
            for message in read_po(file, language):
                if message.id:
                    whole[message.id] = message
    return whole


@cache
def _translations(language: str) -> gettext.NullTranslations:
    compiled = io.BytesIO()
    write_mo(compiled, entries(language))
    compiled.seek(0)
    return gettext.GNUTranslations(compiled)
