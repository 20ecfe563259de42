"""The way out that a welcome or a reminder advertises."""

import re
from collections.abc import Collection, Iterator

from engine.catalogue.leaving import plain_words
from engine.catalogue.model import Catalogue, Channel
from engine.catalogue.vocabulary import vocabulary
from engine.catalogue.words import keys_of

_SENTENCE_END = re.compile(r"[.!?\n](?:\s|$)")
_IN_CAPITALS = re.compile(r"\b[A-ZÅÄÖÕÜŠŽ]{2,}(?: [A-ZÅÄÖÕÜŠŽ0-9]+\b(?<![0-9]{4}))*\b(?!:)")


def shows_a_stop_word(catalogue: Catalogue, text: str) -> bool:
    """As a word to send: in capitals, in quotes, or after "send". "The end of the year" is not."""
    words, send_words = plain_words(text), vocabulary().send_words
    line = " ".join(words)
    for stop_word in catalogue.stop_words:
        capitals, plain = re.escape(stop_word.upper()), " ".join(plain_words(stop_word))
        if (
            re.search(rf"(?<!\w){capitals}(?![\w:])", text)
            or re.search(rf"""["“”'’]{capitals}["”'’]|:\s*{capitals}\W*$""", text.upper())
            or any(f" {each} {plain} " in f" {line} " for each in send_words.intersection(words))
        ):
            return True
    return False


def advertised_on(catalogue: Catalogue, channel_names: Collection[str]) -> set[tuple[str, ...]]:
    """What these channels tell people to send, where that is none of the stop words."""
    reserved = {*map(keys_of, catalogue.help_words), ("ok",), ("sms",)}
    channels = (catalogue.channels[name] for name in channel_names)
    return {keys for each in channels for keys in _advertised(catalogue, each)} - reserved


def _advertised(catalogue: Catalogue, channel: Channel) -> Iterator[tuple[str, ...]]:
    """Words in capitals, in a sentence about leaving: "Lopeta: lähetä HORO NOLLA"."""
    about_leaving = vocabulary().words | vocabulary().short_words
    about_leaving |= {word for each in catalogue.stop_words for word in plain_words(each)}
    for template in (channel.welcome, channel.reminder):
        text = template.replace("{keyword}", channel.words[0].upper())
        if not shows_a_stop_word(catalogue, text):
            for sentence in _SENTENCE_END.split(text):
                if not about_leaving.isdisjoint(plain_words(sentence)):
                    yield from map(keys_of, _IN_CAPITALS.findall(sentence))
