"""Whether a text asks to leave, in the catalogue's stop words or in the built-in vocabulary.

Ending a subscription by mistake costs one text to undo, so most texts are searched from end to
end. An order is read more strictly, since what follows a keyword is often a place or a name.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from enum import Enum, auto
from functools import lru_cache
from itertools import pairwise

from engine.catalogue.vocabulary import CHANNEL, ORDER, fold, vocabulary

_WORD = re.compile(r"[^\W_]+")
_HYPHEN = re.compile(r"(?<=\w)[-‐‑](?=\w)")
_STRETCHED = re.compile(r"(.)\1{2,}")
_DIGITS_FOR_LETTERS = str.maketrans("0628", "ooao")  # Estonians type 6 for õ, 2 for ä, 8 for ö
_WITH_TYPOS = ("stop", "lopeta")
_SENTENCE = 4  # words
_LONGEST_WORD = 60  # of the catalogue
_SHORTEST_STEM = 4  # a shorter channel word begins too many others


class Wish(Enum):
    """The most pressing first."""

    LEAVE = auto()
    DOUBTFUL = auto()  # it reads like a complaint, or like leaving and like a title
    OTHER = auto()


def plain_words(text: str) -> list[str]:
    return _WORD.findall(fold(text))


def _spaced(words: Iterable[str]) -> str:
    return f" {' '.join(words)} "


def _swaps(word: str) -> set[str]:
    return {word[:at] + word[at + 1] + word[at] + word[at + 2 :] for at in range(len(word) - 1)}


def _slips(word: str) -> set[str]:
    """No letter is replaced, and the first stays: AVSLUTA is not ANSLUTA, nor LOPETA OPETA."""
    dropped = {word[:at] + word[at + 1 :] for at in range(1, len(word))}
    doubled = {word[:at] + word[at] + word[at:] for at in range(len(word))}
    return dropped | doubled | _swaps(word)


def _is_one_letter_off(word: str, right: str) -> bool:
    if word[0] != right[0] or len(word) - len(right) not in (0, 1):
        return False
    skipped = len(word) == len(right)
    return any(
        word[:at] + word[at + 1 :] == right[:at] + right[at + skipped :] for at in range(len(word))
    )


class Listener:
    """For one shortcode. `channels` gives each join word's channel."""

    def __init__(self, stop_words: Iterable[str], channels: dict[str, str]) -> None:
        self._known = known = vocabulary()
        stops = [words for words in map(plain_words, stop_words) if words]
        self._stop_phrases = [_spaced(words) for words in stops if len(words) > 1]
        self._stop_words = {words[0] for words in stops if len(words) == 1}
        typos = {typo for word in _WITH_TYPOS for typo in _swaps(word)}
        self._words = known.words | typos | (self._stop_words - known.short_words)
        self._misspellings = {slip for word in known.misspelt for slip in _slips(word)}
        self._leaving = self._words | self._stop_words | known.short_words
        self._channels = {_spaced(plain_words(word)): name for word, name in channels.items()}
        self._channels.pop(_spaced([]), None)  # a word that is all symbols
        self._stems = {word.replace(" ", ""): name for word, name in self._channels.items()}
        self._is_inert = lru_cache(maxsize=20_000)(self._means_nothing)

    def in_free_text(self, text: str) -> Wish:
        """For a text that does not begin with a keyword, so that no purchase is at stake."""
        known = self._known
        line = known.harmless.sub("", self._line(plain_words(text)))
        words = line.split()
        if (
            self._has_phrase(line)
            or known.outside_orders.search(line)
            or not self._words.isdisjoint(words)
            or not self._stop_words.isdisjoint(words)
            or self._has_misspelt_word(line)
            or "".join(words).strip("0123456789") in self._words  # `ST OP`, `STOP16233`
            or self._has_short_word(words)
        ):
            return Wish.LEAVE
        return Wish.DOUBTFUL if known.complaints.search(line) else Wish.OTHER

    def in_order(self, args: str, *, is_paying: bool) -> Wish:
        """For what follows a keyword. A hyphen joins, so that `non-stop` is no stop."""
        typed = plain_words(_HYPHEN.sub("", args))
        if not self._stop_phrases and all(map(self._is_inert, typed)):
            return Wish.OTHER
        known, line = self._known, self._line([ORDER, *typed])
        words = line.split()[1:]
        said = [word for word in words if word not in known.filler]
        heard = words if is_paying else [*said[:1], *said[-1:]]
        if (
            self._has_phrase(line)
            or not self._words.isdisjoint(heard)
            or (CHANNEL in words and self._has_short_word(words))
        ):
            return Wish.LEAVE
        if len(said) == 1 and said[0] in known.lone_complaints:
            return Wish.DOUBTFUL
        if len(words) > 1 and (known.complaints.search(line) or self._may_be_leaving(line, said)):
            return Wish.DOUBTFUL
        return Wish.OTHER

    def channels_in(self, text: str) -> list[str]:
        """Those that it names by a join word, as it is or glued to a word for leaving."""
        line = _spaced(self._mended(plain_words(text)))
        named = [name for word, name in self._channels.items() if word in line]
        # Beside those, one that is only hinted at is surely meant too: "horo ja uutisetkin".
        hinted = (self._channel_beginning(word) for word in line.split()) if named else ()
        return list(dict.fromkeys(filter(None, (*named, *hinted))))

    def says_all(self, text: str) -> bool:
        return not self._known.all_words.isdisjoint(self._mended(plain_words(text)))

    def _means_nothing(self, word: str) -> bool:
        """As most places and names do. An order of such words alone need not be searched."""
        line = self._line([word])
        is_listed = word in self._leaving or word in self._known.lone_complaints
        is_known = len(word) == 1 or is_listed or self._known.openers.search(line)
        return line == _spaced([word]) and not is_known

    def _has_phrase(self, line: str) -> bool:
        return any(each in line for each in self._stop_phrases) or bool(
            self._known.phrases.search(line)
        )

    def _has_misspelt_word(self, line: str) -> bool:
        """A wrong or a stray letter may make another word, so then it must say what is to end."""
        words, misspelt = line.split(), self._known.misspelt
        if not self._misspellings.isdisjoint(words):
            return True
        is_near = any(_is_one_letter_off(word, right) for word in words for right in misspelt)
        return is_near and bool(self._known.things.search(line))

    def _has_short_word(self, words: Sequence[str]) -> bool:
        """Alone, or beside a channel's word. "Horo ei tullut" only says that it did not come."""
        known = self._known
        said = [word for word in words if word not in known.filler and word not in known.all_words]
        rest = {word for word in said if word != CHANNEL}
        if rest and rest <= known.short_words | known.refusals:
            return True
        return any(
            CHANNEL in pair and not known.short_words.isdisjoint(pair) for pair in pairwise(said)
        )

    def _may_be_leaving(self, line: str, said: Sequence[str]) -> bool:
        """A loose phrase that is all that is said, or is in a sentence. Otherwise it is a title."""
        found = self._known.outside_orders.search(line)
        return found is not None and (len(said) >= _SENTENCE or set(said) <= set(found[0].split()))

    def _line(self, words: list[str]) -> str:
        """The words as the vocabulary's expressions take them."""
        line = _spaced(self._mended(words))
        if not any(each in line for each in self._stop_phrases):
            for word in sorted(self._channels, key=len, reverse=True):
                line = line.replace(word, f" {CHANNEL} ")
            return _spaced(CHANNEL if self._channel_beginning(w) else w for w in line.split())
        return line

    def _channel_beginning(self, word: str) -> str | None:
        """The channel whose join word this is a longer form of, as HOROSKOOPPI is of HORO."""
        if word in self._leaving:
            return None
        beginnings = (
            word[:length] for length in range(_SHORTEST_STEM, min(len(word), _LONGEST_WORD))
        )
        return next(filter(None, map(self._stems.get, beginnings)), None)

    def _mended(self, words: list[str]) -> Iterator[str]:
        """With `S T O P`, `STOOOP`, `L6PETA` and `STOPHORO` as they were meant."""
        for word in self._with_letters_joined(words):
            if word.translate(_DIGITS_FOR_LETTERS) in self._words:
                word = word.translate(_DIGITS_FOR_LETTERS)
            if _STRETCHED.search(word):
                shorter = (_STRETCHED.sub(keep, word) for keep in (r"\1", r"\1\1"))
                word = next((each for each in shorter if each in self._leaving), word)
            yield from self._unglued(word)

    def _with_letters_joined(self, words: list[str]) -> Iterator[str]:
        letters = ""
        for word in (*words, ""):
            if len(word) == 1:
                letters += word
                continue
            spelled = next((each for each in _WITH_TYPOS if each in letters), None)
            yield from [letters] if letters in self._leaving else [spelled] if spelled else letters
            letters = ""
            if word:
                yield word

    def _unglued(self, word: str) -> tuple[str, ...]:
        if word not in self._stems and word not in self._misspellings:
            for at in range(2, min(len(word), _LONGEST_WORD) - 1):
                first, second = word[:at], word[at:]
                if self._may_be_glued(first, second) or self._may_be_glued(second, first):
                    return first, second
        return (word,)

    def _may_be_glued(self, leaving: str, other: str) -> bool:
        if leaving not in self._leaving:
            return False
        is_object = other in self._known.all_words or self._known.things.match(f" {other} ")
        return other in self._stems or (leaving in self._words and bool(is_object))
