"""What a subscriber is told about a subscription, which must be true.

The operator's own text is used where it is. One that gives a wrong price gives way to the standard
text, and one that leaves out the price or the way to leave gets a sentence more.
"""

from collections.abc import Sequence

from billing.money import price_text
from engine.catalogue.model import Catalogue, Channel, Keyword
from engine.catalogue.stated_prices import misstated, misstated_in_list, states
from engine.catalogue.ways_out import shows_a_stop_word
from engine.catalogue.wording import fill, fill_for_shortcode, price_key, standard
from engine.catalogue.words import keys_of
from subscriptions.consent import OpenQuestion
from subscriptions.machine import Subscription, Terms

_MOST_LISTED = 5


def welcome(catalogue: Catalogue, channel: Channel, terms: Terms, *, has_agreed: bool) -> str:
    """`has_agreed`: they have said OK to a question, and so have been shown the price."""
    template = channel.welcome
    if not template or is_stale(template, terms):
        template = standard(catalogue, "welcome")
    elif terms.price_cents and not has_agreed and not _says_the_terms(template, terms):
        template += f" {standard(catalogue, 'cost')}"
    skip = channel.skip_words[0]
    if terms.is_monthly and not set(keys_of(template)) & set(keys_of(" ".join(channel.skip_words))):
        template += f" {standard(catalogue, 'how_to_skip')}"
    return fill(catalogue, _with_a_way_out(catalogue, template), channel, terms, skip=skip)


def _says_the_terms(template: str, terms: Terms) -> bool:
    """Only our own words are sure to say that the price is for every month."""
    return "{terms}" in template if terms.is_monthly else states(template, terms.price_cents)


def question(catalogue: Catalogue, channel: Channel, terms: Terms, *, answer: str = "OK") -> str:
    template = channel.confirm_text
    is_true = not terms.price_cents or (
        _gives_the_price(template, terms) and not is_stale(template, terms)
    )
    if not (template and is_true and answer == "OK"):
        template = standard(catalogue, "join")
    return fill(catalogue, template, channel, terms, answer=answer)


def purchase_question(catalogue: Catalogue, keyword: Keyword, args: str) -> str:
    template = keyword.confirm_text or standard(catalogue, "purchase")
    return fill(catalogue, template, keyword, args=args)


def question_again(catalogue: Catalogue, asked: OpenQuestion) -> str:
    """Empty if what it was about is gone."""
    if asked.is_purchase:
        keyword = catalogue.keywords.get(asked.service)
        return purchase_question(catalogue, keyword, asked.args) if keyword else ""
    channel = catalogue.channels.get(asked.service)
    return question(catalogue, channel, asked.terms) if channel else ""


def reminder(
    catalogue: Catalogue, channel: Channel, terms: Terms, spent_cents: int | None = None
) -> str:
    """Without the sum, it is the standard one."""
    template = "" if spent_cents is None else channel.reminder
    if not template or misstated(template, terms.price_cents, per_message_only=True) is not None:
        template = standard(catalogue, "reminder")
    template = _with_a_way_out(catalogue, template)
    return fill(catalogue, template, channel, terms, spent=price_text(spent_cents or 0))


def help_text(catalogue: Catalogue, shortcode: str) -> str:
    settings = catalogue.shortcodes[shortcode]
    own, is_silent = settings.help_reply, "help_reply" in settings.silent
    if is_silent or (own and not any(misstated_in_list(catalogue, shortcode, own))):
        return fill_for_shortcode(catalogue, own, shortcode)
    on_sale = [*catalogue.channels.values(), *catalogue.keywords.values()]
    listed = [
        fill(catalogue, "{keyword}: " + ("{terms}." if isinstance(s, Channel) else "{price}."), s)
        for s in [each for each in on_sale if each.shortcode == shortcode][:_MOST_LISTED]
    ]
    services = "".join(f"{each} " for each in listed)
    template = standard(catalogue, "help")
    has_channels = any(each.shortcode == shortcode for each in catalogue.channels.values())
    if settings.billing == "mo" and not has_channels:  # a STOP would cost money, and end nothing
        template = "{services}" + (standard(catalogue, "contact") if catalogue.helpline else "")
    return fill_for_shortcode(catalogue, template, shortcode, services=services).strip()


def how_to_leave(catalogue: Catalogue, paid: Sequence[Subscription]) -> str:
    """It names the subscriptions that someone pays for. Empty if there are none."""
    if not paid:
        return ""
    services = ", ".join(
        f"{catalogue.channels[each.channel].words[0]} "
        f"({standard(catalogue, price_key(each.terms)).format(price_text(each.terms.price_cents))})"
        for each in paid
    )
    is_one_place = len({each.shortcode for each in paid}) == 1
    template = standard(catalogue, "still_running" if is_one_place else "still_running_elsewhere")
    if catalogue.helpline:
        template += f" {standard(catalogue, 'contact')}"
    return fill_for_shortcode(catalogue, template, paid[0].shortcode, services=services)


def with_how_to_leave(catalogue: Catalogue, text: str, paid: Sequence[Subscription]) -> str:
    if not paid:
        return text
    contact = fill_for_shortcode(catalogue, standard(catalogue, "contact"), "")
    sentences = [text.removesuffix(contact).strip(), _how_to_skip(catalogue, paid)]
    return " ".join(filter(None, (*sentences, how_to_leave(catalogue, paid))))


def _how_to_skip(catalogue: Catalogue, paid: Sequence[Subscription]) -> str:
    monthly = next((catalogue.channels[s.channel] for s in paid if s.terms.is_monthly), None)
    if monthly is None:
        return ""
    return fill(catalogue, standard(catalogue, "how_to_skip"), monthly, skip=monthly.skip_words[0])


def is_stale(template: str, terms: Terms) -> bool:
    return bool(terms.price_cents) and misstated(template, terms.price_cents) is not None


def _gives_the_price(template: str, terms: Terms) -> bool:
    """A question passes its checks with a bare `0,95`, too."""
    bare = price_text(terms.price_cents).removesuffix(" €")
    has_bare = not terms.is_monthly and bare in template.replace(".", ",")
    return _says_the_terms(template, terms) or has_bare


def _with_a_way_out(catalogue: Catalogue, template: str) -> str:
    if shows_a_stop_word(catalogue, template):
        return template
    return f"{template} {standard(catalogue, 'way_out')}"
