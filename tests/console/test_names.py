import json
import re
from datetime import date
from pathlib import Path
from typing import get_args

import pytest

from billing import journal, ledger, settlement, verdict
from billing.decision import Waiver
from billing.report_store import DIMENSIONS
from engine import errors
from engine.catalogue.model import EVENT_NAMES
from engine.consent.notices import Purpose
from engine.console import language
from engine.console.formats import named, retold, said
from engine.console.names import NAMES
from engine.errors import Cents, counted, joined, listed, phrase, reworded, term
from engine.finance import payout_check, settling
from engine.gateways.kinds import KINDS
from engine.inbound.case import Outcome
from engine.operations.doctor import Level
from engine.records import flags, running_imports
from engine.services.code_pools import CodeState
from engine.sms.content import MessageType
from engine.sms.segments import Alphabet
from engine.staff.access import Role
from subscriptions import machine

ROOT = Path(__file__).parents[2]
VALUES = {
    "charge": [*ledger.State, *get_args(settling.Outcome)],
    "billing_type": ledger.BillingType,
    "report": verdict.Status,
    "difference": settlement.Verdict,
    "payout": payout_check.Result,
    "dimension": DIMENSIONS,
    "stage": get_args(running_imports.Stage),
    "method": journal.Method,
    "reason": Waiver,
    "subscription": machine.State,
    "consent": machine.Event,
    "ending": machine.EndReason,
    "outcome": Outcome,
    "purpose": Purpose,
    "flag": flags.Kind,
    "role": Role,
    "level": Level,
    "gateway": KINDS,
    "event": EVENT_NAMES,
    "code": get_args(CodeState),
    "encoding": get_args(Alphabet),
    "message_type": get_args(MessageType),
}


@pytest.fixture
def finnish():
    token = language.locale.set(language.choose("fi"))
    yield
    language.locale.reset(token)


@pytest.mark.parametrize("sense", VALUES)
def test_every_value_of_an_enum_has_a_name(sense):
    assert set(VALUES[sense]) - NAMES[sense].keys() == set()


def test_what_a_constraint_allows_has_names_in_one_sense():
    sql = "".join(path.read_text() for path in sorted((ROOT / "sql").glob("*.sql")))
    lists = re.findall(r"CHECK \(\s*\w+ IN \(([^)]+)\)", sql)
    allowed = {frozenset(re.findall("'(.+?)'", each)) for each in lists}
    never_shown = {frozenset({"whole", "lossy"}), frozenset({"PASSWORD", "TOKEN", "MAIL_PASSWORD"})}
    never_shown.add(frozenset({"opened", "closed", "round_begun", "frozen"}))
    unnamed = {each for each in allowed if not any(each <= set(it) for it in NAMES.values())}
    assert len(allowed) > 10
    assert unnamed == never_shown


def test_every_reason_that_the_source_writes_has_a_name():
    packages = ("engine", "subscriptions")
    paths = [path for each in packages for path in (ROOT / each).rglob("*.py")]
    source = "".join(path.read_text() for path in paths if "sandbox" not in path.parts)
    written = r"""(?:\breason = '|\bSkip\("|\bRefused\("|\bDropped\(row\["id"\], ")([a-z_ ]+)["']"""
    tables = re.findall(r"^_(?:REFUSALS|REASONS|ERRORS)\b.*?}$", source, re.MULTILINE | re.DOTALL)
    in_tables = re.findall(r': "([a-z_]+)"[,}]', "".join(tables))
    reasons = {*re.findall(written, source), *in_tables}
    assert len(reasons) > 25
    assert reasons - NAMES["reason"].keys() == set()


@pytest.mark.parametrize(
    ("given", "name"),
    [
        (["FISRA"], "Telia"),
        (["paused", "push"], "Keskeytetty"),
        (["paused", "subscription"], "Tauolla"),
        (["stopped: ended"], "Lopetettu pyynnöstä"),
        (["ended", "subscription", "support"], "Päättynyt: asiakaspalvelu lopetti"),
        (["failed: no_credit", "charge"], "Epäonnistunut: saldo ei riittänyt"),
        (["failed", "message", "Error: Bad ID"], "Ei toimitettu: Error: Bad ID"),
        (["new_code", "reason"], "new code"),
        ([None, "reason"], ""),
    ],
)
def test_a_value_is_named_in_its_sense(finnish, given, name):
    assert named(*given) == name


def test_phrases_survive_joining_and_json(finnish):
    amount = phrase("{count} or more", count=Cents(150))
    either = listed([term("in_doubt", "message"), date(2026, 5, 4), amount], any_of=True)
    whole = joined([either, "", errors.no_such("channel", "{x}", []), counted("a", "b", 2)])
    assert whole == (
        'in_doubt, 2026-05-04 or 1,50 € or more There is no channel "{x}". There are none. b'
    )
    carried = errors.from_data(json.loads(json.dumps(errors.to_data(whole))))
    assert carried == whole
    assert said(carried) == (
        "lähtö epävarma, 4.5.2026 tai 1,50\xa0€ tai enemmän "
        "Tuntematon kanava ”{x}”. Niitä ei ole yhtään. b"
    )


def test_the_command_line_the_api_and_a_page_may_each_have_their_own_words(finnish):
    advice = reworded("Use --all.", page=phrase("There are none."), api="Set all.")
    whole = joined(["No.", advice])
    assert (whole, errors.for_api(whole)) == ("No. Use --all.", "No. Set all.")
    assert said(whole) == "No. Niitä ei ole yhtään."


def test_stored_english_is_translated_by_its_wording_or_else_by_its_kind(finnish):
    assert retold("There is: a, b.") == "Vaihtoehdot: a, b."
    assert retold("Words of old.") == "Words of old."
    assert retold("Words of old.", named("loop", "flag")) == "Viestit kiertävät kehää"
