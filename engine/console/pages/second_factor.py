"""Setting up one's own second factor, renewing its recovery codes, and turning it off."""

import segno
from markupsafe import Markup

from engine.api.guard import ANY_ROLE, EVEN_UNENROLLED
from engine.console.news import news
from engine.console.pages.entrance import browser_of, check_password, remember_browser
from engine.console.visit import RETURN_COOKIE, Html, Visit, action, go, page
from engine.errors import phrase
from engine.staff import two_factor, users

_TURNED_OFF = news(phrase("Two-factor sign-in is turned off."))


@page("/account/two-factor", EVEN_UNENROLLED)
async def second_factor(visit: Visit) -> Html:
    user = await users.look_up(visit.core, visit.who.name)
    if user.two_factor:
        return visit.render("two_factor", user=user, policy=await two_factor.policy(visit.core))
    offer = await _offer(visit)
    picture = segno.make(offer.uri).svg_inline(omitsize=True, light="#fff")
    return visit.render("two_factor_setup", offer=offer, picture=Markup(picture))


async def _offer(visit: Visit) -> two_factor.Offer:
    """It is the same throughout a sign-in, so that a reload does not void what was scanned."""
    return await two_factor.offer(visit.core, visit.who.name, seed=visit.secret)


@action("/account/two-factor", EVEN_UNENROLLED, second_factor, resumable=False)
async def turn_on(visit: Visit) -> Html:
    await check_password(visit, "password")
    name, secret = visit.who.name, (await _offer(visit)).secret
    codes = await two_factor.turn_on(
        visit.core, name, secret, visit.field("code"), keep_sign_in=visit.who.id
    )
    response = visit.set_cookie(visit.render("recovery_codes", codes=codes), RETURN_COOKIE, "")
    return await remember_browser(visit, response, name)


@action("/account/recovery-codes", ANY_ROLE, second_factor, resumable=False)
async def renew_codes(visit: Visit) -> Html:
    await _check_both_factors(visit)
    codes = await two_factor.renew_recovery_codes(visit.core, visit.who.name)
    return visit.render("recovery_codes", codes=codes)


@action("/account/two-factor/off", ANY_ROLE, second_factor, resumable=False)
async def turn_off(visit: Visit) -> Html:
    await _check_both_factors(visit)
    await two_factor.turn_off(visit.core, visit.who.name, keep_sign_in=visit.who.id)
    return await remember_browser(visit, go("/account/two-factor", _TURNED_OFF), visit.who.name)


async def _check_both_factors(visit: Visit) -> None:
    await check_password(visit, "password")
    user = await users.credentials(visit.core, visit.who.name)
    await two_factor.check_code(
        visit.core, user, visit.field("code"), visit.address, browser_of(visit)
    )
