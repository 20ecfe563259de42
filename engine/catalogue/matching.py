"""What a text asks for. `Matcher.match` is the one function that reads a text, in this order:

1. A sender that is not a person asks for nothing.
2. What the sender did not write is set aside. The rest can still leave, but not buy or join.
3. A request to leave comes before anything else, and then one to skip a month.
4. Then help, an OK, and the longest keyword or join word that the text begins with.

Where a text may not mean what its first word says, the request is marked unclear. No money then
moves until the sender has answered a question.
"""

import re
from enum import Enum, auto
from functools import cached_property, lru_cache

from msgspec import Struct
from msgspec.structs import replace

from engine.catalogue.leaving import Listener, Wish, plain_words
from engine.catalogue.model import Catalogue, Keyword
from engine.catalogue.own_words import Sent, SetAside, own_words
from engine.catalogue.vocabulary import vocabulary
from engine.catalogue.ways_out import advertised_on
from engine.catalogue.words import keys_of, loose_keys, rest_after, spaced, words_of

MAX_ARGS_LENGTH = 1000
_SHORT = 40
_MOST_HEARD = 2000  # characters at each end of a text that are searched for a wish to leave
_SENTENCE = 4  # words
MOST_ALIKE = 3  # orders in an hour in the very same sentence, before we suspect a machine
_PLAIN_ORDER = re.compile(r"\s*[^\W_]+(?:\s+[^\W_]+)?\s*")


class StopRequest(Struct, frozen=True):
    channels: tuple[str, ...]  # empty: everything on the shortcode
    is_for_all: bool = False  # on every shortcode


class HelpRequest(Struct, frozen=True):
    pass


class KeywordRequest(Struct, frozen=True):
    name: str
    args: str = ""
    is_unclear: bool = False


class JoinRequest(Struct, frozen=True):
    name: str
    args: str = ""
    is_unclear: bool = False


class OkRequest(Struct, frozen=True):
    named: KeywordRequest | JoinRequest | None
    is_ok_first: bool = False  # before the join word, where the gateway does not look for one


class SkipRequest(Struct, frozen=True):
    channels: tuple[str, ...]  # monthly ones
    is_unclear: bool = False
    named: KeywordRequest | None = None  # what it is instead, from someone with nothing to skip


class NotAPerson(Struct, frozen=True):
    pass


class Reaction(Struct, frozen=True):
    pass


class Echo(Struct, frozen=True):
    """Our own text, and nothing else."""


class Author(Struct, frozen=True):
    """What we know of whoever sent a text."""

    is_person: bool = True
    is_paying: bool = False  # for a subscription on this shortcode
    sent: tuple[Sent, ...] = ()
    orders: tuple[str, ...] = ()  # the texts that they were charged for in the last hour


class DependsOn(Enum):
    NOTHING = auto()  # a keyword with at most one word, where no reply of ours looks like that
    OUR_TEXTS = auto()  # an order, unless it is an echo or a machine's rote
    AUTHOR = auto()


STRANGER, PAYER = Author(), Author(is_paying=True)

Request = (
    StopRequest
    | HelpRequest
    | OkRequest
    | KeywordRequest
    | JoinRequest
    | SkipRequest
    | NotAPerson
    | Reaction
    | Echo
    | None
)
_Keys = tuple[str, ...]


class Matcher:
    """For one shortcode."""

    def __init__(self, catalogue: Catalogue, phrases: dict[_Keys, KeywordRequest | JoinRequest]):
        self._catalogue = catalogue
        self._stop_words = {
            keys[0] for keys in map(keys_of, catalogue.stop_words) if len(keys) == 1
        }
        self._help_words = {key for word in catalogue.help_words for key in keys_of(word)}
        self._phrases = phrases
        self._longest = max(map(len, phrases), default=0)
        self._joins = {keys: to.name for keys, to in phrases.items() if isinstance(to, JoinRequest)}
        self._skip_words = {
            name: set(keys_of(" ".join(channel.skip_words)))
            for name in self._joins.values()
            if (channel := catalogue.channels[name]).monthly_text
        }
        self._has_terse_replies = any(
            _may_be_terse(catalogue.keywords[each.name])
            for each in phrases.values()
            if isinstance(each, KeywordRequest)
        )
        # A crowd sends the same few texts.
        self._read_short = lru_cache(maxsize=4096)(self._first_reading)

    @cached_property
    def _listener(self) -> Listener:
        """Made when first needed: most commands read no text, and need not load the vocabulary."""
        channels = {" ".join(keys): name for keys, name in self._joins.items()}
        return Listener(self._catalogue.stop_words, channels)

    @cached_property
    def _ways_out(self) -> set[_Keys]:
        return advertised_on(self._catalogue, set(self._joins.values())) - self._phrases.keys()

    def match(self, text: str, author: Author = STRANGER) -> Request:
        request = self._match(text, author)
        if author.is_person or (author.is_paying and isinstance(request, StopRequest)):
            return request
        return NotAPerson()

    def first_reading(self, text: str) -> tuple[Request, DependsOn]:
        """As from a stranger, and what must be known of a person for it to mean anything else."""
        return self._read_short(text) if len(text) <= _SHORT else self._first_reading(text)

    def _first_reading(self, text: str) -> tuple[Request, DependsOn]:
        request = self._match(text)
        if not isinstance(request, KeywordRequest):
            return request, DependsOn.AUTHOR
        # With one word after the keyword, it makes no difference who pays.
        is_plain = _PLAIN_ORDER.fullmatch(text) is not None
        if not is_plain and self._match(text, PAYER) != request:
            return request, DependsOn.AUTHOR
        is_sure = is_plain and not self._has_terse_replies
        return request, DependsOn.NOTHING if is_sure else DependsOn.OUR_TEXTS

    def has_stop_word(self, text: str) -> bool:
        """Where a gateway that keeps its own register would see one too: at the very start."""
        return not self._stop_words.isdisjoint(keys_of(text[:_SHORT])[:2])

    def _match(self, text: str, author: Author = STRANGER) -> Request:
        own = own_words(text, [each for each in author.sent if not self._is_a_bare_stop(each.text)])
        request = self._by_position(own.text)
        wish = Wish.LEAVE if isinstance(request, StopRequest) else self._wish(own.text, author)
        if wish is Wish.LEAVE:
            return self._stop_request(own.text, request)
        if own.set_aside:
            if plain_words(own.text):
                return request if isinstance(request, HelpRequest) else None
            if own.set_aside is SetAside.QUOTE:
                return None
            return Reaction() if own.set_aside is SetAside.REACTION else Echo()
        if self._skip_words and (skip := self._skip_request(text, request)):
            return skip
        if isinstance(request, OkRequest) and "?" in text:  # "Ok?" agrees to nothing
            named = request.named
            return replace(named, is_unclear=True) if isinstance(named, JoinRequest) else None
        if isinstance(request, JoinRequest):
            return _as_join(request, text, wish)
        if isinstance(request, KeywordRequest) and (
            wish is Wish.DOUBTFUL or _is_rote(text, author)
        ):
            return replace(request, is_unclear=True)
        return request

    def _skip_request(self, text: str, otherwise: Request) -> SkipRequest | None:
        """It counts anywhere: if it was not meant, no money moves."""
        if isinstance(otherwise, HelpRequest):
            return None
        keys = keys_of(text[:_MOST_HEARD])
        said = loose_keys(self._split(keys)[1])
        asked = [name for name, words in self._skip_words.items() if not words.isdisjoint(said)]
        if not asked and not vocabulary().skips.search(
            f" {' '.join(plain_words(' '.join(said)))} "
        ):
            return None
        named = [name for name in self._channels_in(loose_keys(keys)) if name in self._skip_words]
        order = (
            replace(otherwise, is_unclear=True) if isinstance(otherwise, KeywordRequest) else None
        )
        is_plain = asked and len(said) == 1 and not order and "?" not in text
        return SkipRequest(tuple(named or asked or self._skip_words), not is_plain, order)

    def _is_a_bare_stop(self, text: str) -> bool:
        """Two words that ask to leave are theirs, though we may have sent the same two."""
        is_short = len(text) <= _SHORT and len(plain_words(text)) < 3
        return is_short and isinstance(self._read_short(text)[0], StopRequest)

    def _wish(self, text: str, author: Author) -> Wish:
        if len(text) > 2 * _MOST_HEARD:
            text = f"{text[:_MOST_HEARD]} {text[-_MOST_HEARD:]}"
        wishes = {self._wish_in(keys_of(each), author) for each in {text, spaced(text)}}
        return next(wish for wish in Wish if wish in wishes)

    def _wish_in(self, keys: _Keys, author: Author) -> Wish:
        """The catalogue's own keywords and vote options win over the built-in vocabulary."""
        if keys in self._ways_out:
            return Wish.LEAVE
        first, rest = self._split(keys)
        if not isinstance(first, KeywordRequest):
            return self._listener.in_free_text(" ".join(keys))
        return self._listener.in_order(" ".join(rest), is_paying=author.is_paying)

    def _split(self, keys: _Keys) -> tuple[KeywordRequest | JoinRequest | None, _Keys]:
        """The service that the words begin with, and what follows it and any vote's option."""
        length = next(iter(self._phrase_lengths(keys)), 0)
        first, rest = self._phrases.get(keys[:length]), keys[length:]
        if isinstance(first, KeywordRequest):
            options = map(keys_of, self._catalogue.keywords[first.name].choices)
            rest = rest[max((len(o) for o in options if rest[: len(o)] == o), default=0) :]
        return first, rest

    def _stop_request(self, text: str, by_position: Request) -> StopRequest:
        if self._listener.says_all(text):
            return StopRequest((), is_for_all=True)
        named = by_position.channels if isinstance(by_position, StopRequest) else ()
        return StopRequest(tuple(dict.fromkeys((*named, *self._listener.channels_in(text)))))

    def _by_position(self, text: str) -> Request:
        """By the catalogue's words alone. An invisible character is nothing, or else a space."""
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
            return None if isinstance(named, KeywordRequest) else OkRequest(named, bool(named))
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


def _as_join(request: JoinRequest, text: str, wish: Wish) -> JoinRequest:
    """It is clear alone, or with one plain word. A question mark counts as a word."""
    is_question = "?" in text
    if wish is Wish.DOUBTFUL or len(request.args.split()) + is_question > 1:
        return replace(request, is_unclear=True)
    return replace(request, args="?") if is_question else request


def _is_rote(text: str, author: Author) -> bool:
    """An automatic answer may happen to begin with a keyword."""
    return author.orders.count(text) >= MOST_ALIKE and len(keys_of(text)) >= _SENTENCE


def _may_be_terse(keyword: Keyword) -> bool:
    templates = filter(None, (keyword.reply, *keyword.replies))
    fixed_parts = (re.sub(r"\{\w+\}", " ", template) for template in templates)
    return bool(keyword.content_url) or any(len(plain_words(each)) < 3 for each in fixed_parts)


def matchers(catalogue: Catalogue) -> dict[str, Matcher]:
    phrases: dict[str, dict[_Keys, KeywordRequest | JoinRequest]] = {
        shortcode: {} for shortcode in catalogue.shortcodes
    }
    for name, keyword in catalogue.keywords.items():
        phrases[keyword.shortcode] |= {keys_of(w): KeywordRequest(name) for w in keyword.words}
    for name, channel in catalogue.channels.items():
        phrases[channel.shortcode] |= {keys_of(w): JoinRequest(name) for w in channel.words}
    return {shortcode: Matcher(catalogue, found) for shortcode, found in phrases.items()}
