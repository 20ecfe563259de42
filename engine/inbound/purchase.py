"""Deciding a keyword: whether it may be had, what the reply is, and what it costs."""

from datetime import timedelta

from billing.decision import Waiver, decide
from billing.money import price_text
from engine.catalogue import telling
from engine.catalogue.matching import KeywordRequest
from engine.catalogue.model import Keyword
from engine.catalogue.stated_prices import misstated_in_content
from engine.catalogue.wording import fill, standard
from engine.catalogue.words import keys_of
from engine.inbound.desk import Decision, Desk, Outcome
from engine.records import flags
from engine.sms.content import extras_of, type_of
from subscriptions.consent import Confirmation
from subscriptions.machine import Terms

_MOST_UNREPORTED_CODES = 3  # to one number, so that an empty account cannot drain a pool


def buy(desk: Desk, name: str, args: str, agreed: Confirmation | None = None) -> Decision:
    catalogue, account = desk.revision.catalogue, desk.account
    keyword, fetched = catalogue.keywords[name], desk.case.fetched
    option = _option(keyword, args)
    if keyword.options and option is None:
        template = keyword.invalid_reply or desk.shortcode.unknown_reply
        return Decision(Outcome.UNKNOWN_OPTION, name, fill(catalogue, template, keyword, args=args))
    then = desk.as_it_was(keyword)
    price_cents = shown_cents = min(keyword.price_cents, (then or keyword).price_cents)
    if trouble := _fault_in_content(desk, keyword):
        return _failure(desk, name, flags.Kind.CONTENT_FAILED, f"keyword {name}", trouble)
    if fetched and fetched.price_cents is not None:
        price_cents = min(fetched.price_cents, shown_cents)
    if decide(price_cents, account.spent, desk.revision.limits) is Waiver.OVER_LIMIT:
        return desk.notice(Outcome.OVER_LIMIT, desk.shortcode.limit_reply, name)
    if _must_ask(desk, keyword, shown_cents, agreed):
        return ask(desk, name, args)
    if keyword.content_url and not fetched:
        return Decision(Outcome.NEEDS_CONTENT, name, args=args)
    if (pool := keyword.code_pool) and not account.kept_codes.get(pool):
        if not desk.stock.get(pool):
            detail = "It has no codes left. Import more."
            return _failure(desk, name, flags.Kind.POOL_EMPTY, f"pool {pool}", detail)
        if account.unreported_codes.count(pool) >= _MOST_UNREPORTED_CODES:
            return desk.notice(Outcome.ERROR, desk.shortcode.error_reply, name)

    decision = Decision(Outcome.KEYWORD, name, "", price_cents, keyword.own_vat_basis_points)
    decision.args, decision.option = args, option
    _compose(desk, name, keyword, decision)
    if price_cents and not (decision.reply or decision.extras):
        return desk.notice(Outcome.ERROR, desk.shortcode.error_reply, name)
    if agreed:
        desk.close_confirmation(decision)
    return decision


def _must_ask(desk: Desk, keyword: Keyword, shown_cents: int, agreed: Confirmation | None) -> bool:
    """`shown_cents` was the price when the text was sent."""
    if shown_cents != keyword.price_cents and (
        shown_cents not in desk.revision.catalogue.prices_of(keyword)
    ):
        return True
    if agreed:
        return agreed.terms.price_cents < shown_cents
    request = desk.case.request
    is_unclear = isinstance(request, KeywordRequest) and request.is_unclear
    return needs_ok(desk, keyword) or (is_unclear and shown_cents > 0)


def needs_ok(desk: Desk, keyword: Keyword) -> bool:
    threshold = desk.shortcode.confirm_above_cents
    return threshold is not None and keyword.price_cents > threshold


def ask(desk: Desk, name: str, args: str) -> Decision:
    catalogue = desk.revision.catalogue
    keyword = catalogue.keywords[name]
    text = telling.purchase_question(catalogue, keyword, args)
    decision = Decision(Outcome.ASKED_TO_CONFIRM, name, text)
    question = Confirmation(
        subscriber_id=desk.account.subscriber_id,
        shortcode=keyword.shortcode,
        is_purchase=True,
        service=name,
        args=args,
        terms=Terms(keyword.price_cents, desk.revision.number),
        asked_at=desk.case.message.sent_at,
        expires_at=desk.now + timedelta(minutes=keyword.confirm_minutes),
    )
    desk.ask(decision, question)
    return decision


def _option(keyword: Keyword, args: str) -> str | None:
    """The longest that the text begins with."""
    if not keyword.options:
        return None
    said = keys_of(args)
    fitting = (each for each in keyword.options if said[: len(keys := keys_of(each))] == keys)
    return max(fitting, key=lambda each: len(keys_of(each)), default=None)


def _fault_in_content(desk: Desk, keyword: Keyword) -> str | None:
    fetched = desk.case.fetched
    if fetched is None or fetched.failure:
        return fetched.failure if fetched else None
    prices = None, *desk.revision.catalogue.prices_of(keyword)
    if keyword.price_cents and fetched.price_cents not in prices:
        return "Its price is not a tariff up to the keyword's own price."
    if type_of(fetched.extras) == "bookmark":
        return "A reply cannot be a bookmark."
    gateway = desk.revision.catalogue.gateways[desk.shortcode.gateway]
    if gateway.traits.replies_in_answer:  # another's may yet go by a route
        return gateway.fault_in_content(fetched.text, fetched.extras)
    return None


def _failure(desk: Desk, name: str, kind: flags.Kind, subject: str, detail: str) -> Decision:
    keyword = desk.revision.catalogue.keywords[name]
    decision = desk.notice(Outcome.ERROR, desk.shortcode.error_reply, name)
    if kind is flags.Kind.POOL_EMPTY and keyword.empty_reply:
        decision.reply = fill(desk.revision.catalogue, keyword.empty_reply, keyword, args="")
    decision.raised = (flags.Flag(kind, subject, None, detail),)
    return decision


def _compose(desk: Desk, name: str, keyword: Keyword, decision: Decision) -> None:
    catalogue = desk.revision.catalogue
    if fetched := desk.case.fetched:
        decision.reply, decision.extras = catalogue.outgoing(fetched.text), fetched.extras
        return
    template, values = keyword.reply, {"args": decision.args, "option": decision.option or ""}
    if keyword.replies:
        turn = desk.account.purchases.get(name, 0)
        desk.account.purchases[name] = turn + 1
        template = keyword.replies[turn % len(keyword.replies)]
    if pool := keyword.code_pool:
        # A handset may have got a reply that failed, so its code goes to nobody else.
        decision.code = (desk.account.kept_codes.get(pool) or desk.stock[pool]).pop(0)
        desk.account.unreported_codes += [pool] if decision.reply_cents else []
        values["code"] = decision.code.text
    if decision.reply_cents != keyword.price_cents:
        values["price"] = price_text(decision.reply_cents)
    paid_cents = decision.reply_cents or desk.shortcode.price_cents
    if paid_cents and misstated_in_content(template, paid_cents) is not None:
        template += f" {standard(catalogue, 'true_price')}"
    decision.reply = fill(catalogue, template, keyword, None, **values)
    if keyword.data or (keyword.wap_url and decision.reply):
        decision.extras = extras_of(keyword)
