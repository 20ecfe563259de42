"""The answer to a request to leave. It must be true, and name what is still being paid for."""

from engine.catalogue import telling
from engine.catalogue.live import Revision
from engine.catalogue.matching import StopRequest
from engine.catalogue.model import Catalogue, Channel
from engine.catalogue.wording import fill, fill_for_shortcode, standard
from engine.inbound.case import Case
from subscriptions.gate import Standing


def text(
    revision: Revision, case: Case, wish: StopRequest, ended: list[str], standing: Standing
) -> str:
    """`standing` is as the request has left it."""
    catalogue, number = revision.catalogue, case.message.shortcode
    channels = [catalogue.channels[name] for name in ended or wish.channels]
    ours = [each for each in channels if not _is_said_by_gateway(revision, case, each)]
    still_paid = telling.how_to_leave(catalogue, standing.paid())
    if channels and not ours:
        return still_paid
    goodbyes = " ".join(filter(None, (fill(catalogue, each.goodbye, each) for each in ours)))
    if goodbyes and (unsaid := [each for each in ours if not each.goodbye]) and ended:
        goodbyes += f" {_standard(catalogue, number, wish, unsaid, has_ended=True)}"
    # The shortcode's own reply says that all has ended, so it is kept for when all has.
    if still_paid or any(each.shortcode == number for each in standing.live()):
        own = goodbyes if ended else ""
    else:
        shortcode = catalogue.shortcodes.get(number)
        general = fill_for_shortcode(catalogue, shortcode.stop_reply if shortcode else "", number)
        own = (goodbyes or general) if wish.channels else (general or goodbyes)
    said = own or _standard(catalogue, number, wish, ours, has_ended=bool(ended))
    return f"{said} {still_paid}".strip()


def _is_said_by_gateway(revision: Revision, case: Case, channel: Channel) -> bool:
    """It knows only the stop words that it was given, and only on the channel's own shortcode."""
    message = case.message
    return (
        channel.gateway_greets
        and case.shortcode is not None
        and channel.shortcode == message.shortcode
        and revision.matchers[message.shortcode].has_stop_word(message.text)
    )


def _standard(
    catalogue: Catalogue, number: str, wish: StopRequest, about: list[Channel], *, has_ended: bool
) -> str:
    shortcode = catalogue.shortcodes.get(number)
    if shortcode and "stop_reply" in shortcode.silent:
        return ""
    if wish.channels and all("goodbye" in each.silent for each in about):
        return ""
    if has_ended or wish.channels:
        purpose = "ended" if has_ended else "none_named"
    else:
        purpose = "none_anywhere" if wish.is_for_all else "none_here"
    services = ", ".join(each.words[0] for each in about)
    return fill_for_shortcode(catalogue, standard(catalogue, purpose), number, services=services)
