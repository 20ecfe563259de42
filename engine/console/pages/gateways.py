"""The gateways: how each one stands, and its form, which also takes its secrets."""

from functools import partial
from typing import Any

from engine.api.guard import only
from engine.console import gateway_fields
from engine.console.cautions import ask_about_change, brought_by
from engine.console.faults import faults_by_field
from engine.console.news import DONE, REMOVED, news
from engine.console.visit import Html, Visit, action, confirm, go, page
from engine.errors import Conflict, Refusal, phrase
from engine.gateways.kinds import KINDS
from engine.inbound import handovers
from engine.operations import gateway_check, gateway_secrets, status
from engine.operations.gateway_secrets import BadSecret, NewSecrets, Source
from engine.services import editing

ADMIN, LIST = only(), "/catalogue/gateways"
SAVED = news(phrase("The gateway is saved, and in use on every node."))
NEW_TOKEN = news(phrase("The gateway is saved with new callback URLs. Give them to the vendor."))
_SECRETS = NewSecrets.__struct_fields__


@page(LIST, ADMIN)
async def listing(visit: Visit) -> Html:
    core = visit.core
    now = await status.status(core)
    gateways = now.gateways
    return visit.render(
        "catalogue/gateways",
        gateways=[each for each in gateways if each.name in core.revision.catalogue.gateways],
        secrets={each.name: gateway_secrets.standing_of(core, each.name) for each in gateways},
        key_trouble=now.key_trouble,
        is_held=bool(now.hold),
        unread={each.name: await handovers.unread(core, each.name) for each in gateways},
    )


@action("/gateways/check", ADMIN, listing, repeatable=True)
async def check_gateway(visit: Visit) -> Html:
    await gateway_check.check(visit.core, visit.field("gateway"))
    pages = {"setup": "/setup", "overview": ""}
    then = pages.get(visit.query.get("then", ""))
    return await listing(visit) if then is None else go(then)


@action("/gateways/replay", ADMIN, listing)
async def read_again(visit: Visit) -> Html:
    await handovers.replay(visit.core, visit.field("name"))
    return go(LIST, DONE)


def _name(visit: Visit) -> str:
    return visit.query.get("name") or visit.field("name")


def _kind(visit: Visit, values: dict[str, Any]) -> str:
    asked = visit.field("kind") or values.get("kind") or visit.query.get("kind")
    return asked if asked in KINDS else "steam"


def _given(visit: Visit) -> NewSecrets:
    """A password's spaces are part of it."""
    password, mail_password = visit.form.get("password"), visit.form.get("mail_password")
    return NewSecrets(password or None, visit.field("token") or None, mail_password or None)


@page(f"{LIST}/edit", ADMIN)
async def form(visit: Visit) -> Html:
    return await _form(visit)


async def _form(visit: Visit, *, has_kept_secrets: bool = False) -> Html:
    name, current = visit.query.get("name", ""), await editing.source_of(visit.core)
    values = editing.item(current.source, "gateways", name) or {}
    if name and not values and not visit.form:
        raise editing.no_item("gateways", name)
    fields = gateway_fields.fields_of(kind := _kind(visit, values))
    live = {each.key: gateway_fields.as_typed(values.get(each.key)) for each in fields}
    here = "gateways", _name(visit)
    faults = faults_by_field(visit, [*live, "name"], lambda at: at[:2] == here and [*at, "name"][2])
    if isinstance(visit.error, BadSecret):
        faults = {visit.error.field: visit.error.args[0]}
    # After a clash they see the other version, so that a second save is made knowingly.
    is_clash = isinstance(visit.error, Conflict) and not visit.cautions
    typed_secrets = [] if has_kept_secrets else [key for key in _SECRETS if visit.form.get(key)]
    return visit.render(
        "gateway",
        name=name,
        kind=kind,
        kinds=KINDS,
        fields=fields,
        typed=visit.form or live,
        faults=faults,
        theirs=[
            (each.words.label, live[each.key] or each.default)
            for each in fields
            if is_clash
            and (live[each.key] or each.default) != (visit.field(each.key) or each.default)
        ],
        based_on=current.revision if is_clash or not visit.form else visit.field("based_on"),
        secrets=gateway_secrets.standing_of(visit.core, _name(visit) or kind),
        to_retype=typed_secrets,
    )


@action(f"{LIST}/edit", ADMIN, form)
async def save(visit: Visit) -> Html:
    """A refused form cannot show a password again, so one is stored first where that harms nothing.

    A gateway that works keeps its old secrets until its new settings have been accepted.
    """
    core, name, based_on = visit.core, _name(visit), visit.typed("based_on", int)
    if "remove" in visit.form:
        return await _remove(visit, name, based_on)
    before = editing.item((await editing.source_of(core, based_on)).source, "gateways", name) or {}
    is_live = name in core.revision.catalogue.gateways
    if is_live and not visit.query.get("name"):
        raise BadSecret(editing.name_taken(name), "name")
    given, standing = _given(visit), gateway_secrets.standing_of(core, name)
    gateway_secrets.check(core, name, given)
    values = gateway_fields.read_form(_kind(visit, before), visit.form, before)
    lacks_one = standing.password.source is Source.LOCKED or (
        KINDS[values["kind"]].settings.traits.has_callbacks and not standing.message_url
    )
    is_harmless = lacks_one or not is_live or standing.password.source is Source.MISSING
    if is_harmless and (given != NewSecrets() or standing.token.source is Source.MISSING):
        await gateway_secrets.put(core, name, given)
    elif given.mail_password and standing.mail_password.source is Source.MISSING:
        await gateway_secrets.put(core, name, NewSecrets(mail_password=given.mail_password))
    put = partial(editing.put_item, core, "gateways", name, values, visit.who.role, based_on)
    try:
        ask_about_change(visit, await put(dry_run=True))
        await put()
    except Refusal as refusal:
        visit.error = refusal
        return await _form(visit, has_kept_secrets=is_harmless)
    if given != NewSecrets() and not is_harmless:
        await gateway_secrets.put(core, name, given)
    has_new_urls = is_live and gateway_secrets.standing_of(core, name).message_url != (
        standing.message_url
    )
    then = "/setup" if visit.query.get("then") == "setup" else LIST
    return go(then, NEW_TOKEN if has_new_urls else SAVED)


async def _remove(visit: Visit, name: str, based_on: int) -> Html:
    core = visit.core
    put = partial(editing.put_item, core, "gateways", name, None, visit.who.role, based_on)
    if users := [
        n for n, each in core.revision.catalogue.shortcodes.items() if each.gateway == name
    ]:
        raise Refusal(
            phrase(
                "It carries these shortcodes, which must first be moved or removed: {numbers}.",
                numbers=", ".join(users),
            )
        )
    dry_run = await put(dry_run=True)
    confirm(
        visit,
        phrase("Remove the gateway {name}?", name=name),
        phrase("Nothing more is sent through it, and its callback URLs stop working."),
        *brought_by(visit, dry_run),
        phrase("Its stored secrets are kept, so that History can bring it back."),
        button=phrase("Remove the gateway"),
        cancel=LIST,
    )
    await put()
    return go(LIST, REMOVED)
