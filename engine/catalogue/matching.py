"""What a text asks for. Reserved words come first, then the longest phrase."""

from functools import lru_cache

from msgspec import Struct

from engine.catalogue.model import Catalogue
from engine.catalogue.words import keys_of, loose_keys, rest_after, spaced, words_of

MAX_ARGS_LENGTH = 1000
_SHORT = 40


class StopRequest(Struct, frozen=True):
    channels: tuple[str, ...]  # empty: everything on the shortcode


class HelpRequest(Struct, frozen=True):
    pass


class KeywordRequest(Struct, frozen=True):
    name: str
    args: str = ""


class JoinRequest(Struct, frozen=True):
    name: str
    args: str = ""


class OkRequest(Struct, frozen=True):
    named: KeywordRequest | JoinRequest | None


Request = StopRequest | HelpRequest | OkRequest | KeywordRequest | JoinRequest | None
_Keys = tuple[str, ...]


class Matcher:
    """For one shortcode."""

    def __init__(self, catalogue: Catalogue, phrases: dict[_Keys, KeywordRequest | JoinRequest]):
        self._stop_words = {key for word in catalogue.stop_words for key in keys_of(word)}
        self._help_words = {key for word in catalogue.help_words for key in keys_of(word)}
        self._phrases = phrases
        self._longest = max(map(len, phrases), default=0)
        self._match_short = lru_cache(maxsize=4096)(self._match)  # a crowd sends the same few texts

    def match(self, text: str) -> Request:
        return self._match_short(text) if len(text) <= _SHORT else self._match(text)

    def _match(self, text: str) -> Request:
        first = self._read(text)
        if isinstance(first, StopRequest) or (other := spaced(text)) == text:
            return first
        second = self._read(other)
        return second if first is None or isinstance(second, StopRequest | HelpRequest) else first

    def _read(self, text: str) -> Request:
        keys, ends = words_of(text)
        loose = loose_keys(keys)
        for reading in (keys,) if loose is keys else (keys, loose):
            if self._is_stop(reading):
                return StopRequest(self._channels_in(reading))
        lengths = self._phrase_lengths(keys)
        follows_keyword = len(keys) - 1 in lengths
        if keys and not self._help_words.isdisjoint((keys[0], keys[-1 if follows_keyword else 0])):
            return HelpRequest()
        if keys[:1] == ("ok",) and (len(keys) == 1 or keys[1:] in self._phrases):
            named = self._phrases.get(keys[1:])
            # The gateway prices a purchase by its first word, so there the OK must come last.
            return None if isinstance(named, KeywordRequest) else OkRequest(named)
        if not lengths:
            return None
        found = self._phrases[keys[: lengths[0]]]
        request = type(found)(found.name, rest_after(text, ends[lengths[0] - 1])[:MAX_ARGS_LENGTH])
        return OkRequest(request) if keys[lengths[0] :] == ("ok",) else request

    def _phrase_lengths(self, keys: _Keys) -> list[int]:
        """Of the phrases that the words begin with, longest first."""
        longest = min(self._longest, len(keys))
        return [length for length in range(longest, 0, -1) if keys[:length] in self._phrases]

    def _is_stop(self, keys: _Keys) -> bool:
        if self._stop_words.isdisjoint(keys):
            return False
        places = (0, len(keys) - 1, *self._phrase_lengths(keys))
        return any(keys[at] in self._stop_words for at in places if at < len(keys))

    def _channels_in(self, keys: _Keys) -> tuple[str, ...]:
        named, at = [], 0
        while at < len(keys):
            ahead = keys[at : at + self._longest]
            length = next(iter(self._phrase_lengths(ahead)), 0)
            if isinstance(found := self._phrases.get(ahead[:length]), JoinRequest):
                named.append(found.name)
            at += length or 1
        return tuple(dict.fromkeys(named))


def matchers(catalogue: Catalogue) -> dict[str, Matcher]:
    phrases: dict[str, dict[_Keys, KeywordRequest | JoinRequest]] = {
        shortcode: {} for shortcode in catalogue.shortcodes
    }
    for name, keyword in catalogue.keywords.items():
        phrases[keyword.shortcode] |= {keys_of(w): KeywordRequest(name) for w in keyword.words}
    for name, channel in catalogue.channels.items():
        phrases[channel.shortcode] |= {keys_of(w): JoinRequest(name) for w in channel.words}
    return {shortcode: Matcher(catalogue, found) for shortcode, found in phrases.items()}
