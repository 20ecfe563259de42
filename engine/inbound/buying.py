"""Deciding a keyword: whether it may be had, what the reply is, and what it costs."""

from datetime import timedelta
from functools import lru_cache

from billing.decision import Waiver, decide
from billing.money import price_text
from engine.catalogue import telling
from engine.catalogue.matching import KeywordRequest
from engine.catalogue.model import Keyword
from engine.catalogue.rounds import hours_of
from engine.catalogue.stated_prices import misstated_in_content
from engine.catalogue.wording import fill, standard
from engine.catalogue.words import keys_of
from engine.errors import flat_phrase
from engine.inbound.case import Decision, Outcome, Situation
from engine.records import flags
from engine.sms.content import Fetched, extras_of, type_of
from subscriptions.consent import OpenQuestion
from subscriptions.machine import Terms

_MOST_UNREPORTED_CODES = 3  # to one number, so that an empty account cannot drain a pool


def buy(situation: Situation, name: str, args: str, agreed: OpenQuestion | None = None) -> Decision:
    catalogue, account = situation.catalogue, situation.account
    keyword, fetched = catalogue.keywords[name], situation.case.fetched
    then = situation.as_it_was(keyword)
    if refusal := _closed_or_capped(situation, name, then or keyword, args):
        return refusal
    option = _option(keyword, args)
    if option is None and keyword.choices:
        template = keyword.invalid_reply or situation.shortcode.unknown_reply
        return Decision(Outcome.UNKNOWN_OPTION, name, fill(catalogue, template, keyword, args=args))
    price_cents = shown_cents = min(keyword.price_cents, (then or keyword).price_cents)
    if trouble := _fault_in_content(situation, keyword):
        return _failure(
            situation,
            name,
            flags.Kind.CONTENT_FAILED,
            flat_phrase("keyword {name}", name=name),
            trouble,
        )
    if fetched and fetched.price_cents is not None:
        price_cents = min(fetched.price_cents, shown_cents)
    if decide(price_cents, account.spent, situation.revision.limits) is Waiver.OVER_LIMIT:
        return situation.notice(Outcome.OVER_LIMIT, situation.shortcode.limit_reply, name)
    if _must_ask(situation, keyword, shown_cents, agreed):
        return ask(situation, name, args)
    if keyword.content_url and not fetched:
        return Decision(Outcome.NEEDS_CONTENT, name, args=args)
    if (pool := keyword.code_pool) and not account.kept_codes.get(pool):
        if not situation.stock.get(pool):
            detail = flat_phrase("It has no codes left. Import more.")
            return _failure(
                situation,
                name,
                flags.Kind.POOL_EMPTY,
                flat_phrase("pool {pool}", pool=pool),
                detail,
            )
        if account.unreported_codes.count(pool) >= _MOST_UNREPORTED_CODES:
            return situation.notice(Outcome.ERROR, situation.shortcode.error_reply, name)

    decision = Decision(Outcome.KEYWORD, name, "", price_cents, keyword.own_vat_basis_points)
    decision.args, decision.option = args, option
    _compose(situation, name, keyword, decision)
    if price_cents and not (decision.reply or decision.extras):
        return situation.notice(Outcome.ERROR, situation.shortcode.error_reply, name)
    if agreed:
        situation.close_confirmation(decision)
    if keyword.max_per_subscriber:
        account.ordered_at.setdefault(name, []).append(situation.case.sent_at(situation.now))
    return decision


def _closed_or_capped(situation: Situation, name: str, then: Keyword, args: str) -> Decision | None:
    """A text counts by when it was sent. `then` is the keyword as it was at that time."""
    catalogue, revision = situation.catalogue, situation.revision
    keyword, most = catalogue.keywords[name], catalogue.keywords[name].max_per_subscriber
    if not (most or then.opens_at or then.closes_at or name in revision.rounds):
        return None
    rounds, sent_at = revision.rounds_of(name), situation.case.sent_at(situation.now)
    start, end = rounds.span_of(rounds.number_at(sent_at))
    earlier = situation.account.ordered_at.get(name, ())
    if not rounds.is_open(hours_of(then, revision.calendar.zone), sent_at):
        outcome, template = Outcome.CLOSED, keyword.closed_reply
    elif most and sum(start <= each < end for each in earlier) >= most:
        outcome, template = Outcome.OVER_CAP, keyword.cap_reply
    else:
        return None
    template = template or standard(catalogue, outcome)
    return Decision(outcome, name, fill(catalogue, template, keyword, args=args))


def _must_ask(
    situation: Situation, keyword: Keyword, shown_cents: int, agreed: OpenQuestion | None
) -> bool:
    """`shown_cents` was the price when the text was sent."""
    if shown_cents != keyword.price_cents and (
        shown_cents not in situation.catalogue.prices_of(keyword)
    ):
        return True
    if agreed:
        return agreed.terms.price_cents < shown_cents
    request = situation.case.request
    is_unclear = isinstance(request, KeywordRequest) and request.is_unclear
    return needs_ok(situation, keyword) or (is_unclear and shown_cents > 0)


def needs_ok(situation: Situation, keyword: Keyword) -> bool:
    threshold = situation.shortcode.confirm_above_cents
    return threshold is not None and keyword.price_cents > threshold


def ask(situation: Situation, name: str, args: str) -> Decision:
    catalogue = situation.catalogue
    keyword = catalogue.keywords[name]
    text = telling.purchase_question(catalogue, keyword, args)
    decision = Decision(Outcome.ASKED_TO_CONFIRM, name, text)
    question = OpenQuestion(
        subscriber_id=situation.account.subscriber_id,
        shortcode=keyword.shortcode,
        is_purchase=True,
        service=name,
        args=args,
        terms=Terms(keyword.price_cents, situation.revision.number),
        asked_at=situation.message.sent_at,
        expires_at=situation.now + timedelta(minutes=keyword.confirm_minutes),
    )
    situation.ask(decision, question)
    return decision


def _option(keyword: Keyword, args: str) -> str | None:
    """The longest that the text begins with. Where any answer may be given, a wrong one is ""."""
    if not (choices := keyword.choices) or not (said := keys_of(args)):
        return None
    fitting = (each for keys, each in _longest_first(choices) if said[: len(keys)] == keys)
    return next(fitting, None if keyword.options else "")


@lru_cache(maxsize=256)
def _longest_first(choices: tuple[str, ...]) -> list[tuple[tuple[str, ...], str]]:
    return sorted(((keys_of(each), each) for each in choices), key=lambda pair: -len(pair[0]))


def _fault_in_content(situation: Situation, keyword: Keyword) -> str | None:
    fetched = situation.case.fetched
    if fetched is None:
        return None
    prices = None, *situation.catalogue.prices_of(keyword)
    if keyword.price_cents and fetched.price_cents not in prices:
        return flat_phrase("Its price is not a tariff up to the keyword's own price.")
    return fault_in_reply(situation, fetched)


def fault_in_reply(situation: Situation, fetched: Fetched) -> str | None:
    if fetched.failure:
        return fetched.failure
    if type_of(fetched.extras) == "bookmark":
        return flat_phrase("A reply cannot be a bookmark.")
    gateway = situation.catalogue.gateways[situation.shortcode.gateway]
    if gateway.traits.replies_in_answer:  # another's may yet go by a route
        return gateway.fault_in_content(fetched.text, fetched.extras)
    return None


def _failure(
    situation: Situation, name: str, kind: flags.Kind, subject: str, detail: str
) -> Decision:
    keyword = situation.catalogue.keywords[name]
    decision = situation.notice(Outcome.ERROR, situation.shortcode.error_reply, name)
    if kind is flags.Kind.POOL_EMPTY and keyword.empty_reply:
        decision.reply = fill(situation.catalogue, keyword.empty_reply, keyword, args="")
    decision.raised = (flags.Flag(kind, subject, None, detail),)
    return decision


def reply_with(situation: Situation, decision: Decision, fetched: Fetched, subject: str) -> None:
    """`subject` names what fetched it, for a flag."""
    decision.reply, decision.extras = situation.catalogue.outgoing(fetched.text), fetched.extras
    decision.report_url = fetched.report_url
    if why := fetched.why_no_reports:
        detail = flat_phrase("Its script's address for delivery reports is refused. {why}", why=why)
        decision.raised += (flags.Flag(flags.Kind.REPORT_NOT_PASSED, subject, None, detail),)


def _compose(situation: Situation, name: str, keyword: Keyword, decision: Decision) -> None:
    catalogue = situation.catalogue
    if fetched := situation.case.fetched:
        reply_with(situation, decision, fetched, flat_phrase("keyword {name}", name=name))
        return
    template, values = keyword.reply, {"args": decision.args, "option": decision.option or ""}
    if keyword.replies:
        turn = situation.account.purchases.get(name, 0)
        situation.account.purchases[name] = turn + 1
        template = keyword.replies[turn % len(keyword.replies)]
    if pool := keyword.code_pool:
        # A handset may have got a reply that failed, so its code goes to nobody else.
        decision.code = (situation.account.kept_codes.get(pool) or situation.stock[pool]).pop(0)
        situation.account.unreported_codes += [pool] if decision.reply_cents else []
        values["code"] = decision.code.text
    if decision.reply_cents != keyword.price_cents:
        values["price"] = price_text(decision.reply_cents)
    paid_cents = decision.reply_cents or situation.shortcode.price_cents
    if paid_cents and misstated_in_content(template, paid_cents) is not None:
        template += f" {standard(catalogue, 'true_price')}"
    decision.reply = fill(catalogue, template, keyword, None, **values)
    if keyword.data or (keyword.wap_url and decision.reply):
        decision.extras = extras_of(keyword)
