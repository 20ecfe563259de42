"""Numbers, receipts and texts in the forms that centres really use. None needs a database."""

import pytest
import smpp34
from hypothesis import given
from hypothesis import strategies as st

from engine.catalogue import live
from engine.gateways import smpp, ucp
from engine.gateways.adapter import DeliveryReport, Incoming, Subject, Unreadable
from engine.gateways.ucp.frames import frame
from engine.gateways.ucp.messages import FIELDS
from engine.inbound import hidden_stops
from engine.sms.numbers import NumberForm, msisdn_of
from engine.sms.packing import pack, unpack
from tests.world import CATALOGUE, A

SMPP = smpp.Smpp(kind="smpp", url="", login="")
UCP = ucp.Ucp(kind="ucp", url="", login="")
REVISION = live.stored(1, CATALOGUE)
UNKNOWN, NATIONAL, INTERNATIONAL = NumberForm
DATES = "submit date:2612171200 done date:2612171201"


def from_smpp(data, **fields):
    [item] = smpp.read(SMPP, Subject.FRAME, smpp34.DeliverSm(A, "16233", data, **fields).encode())
    return item


def from_ucp(data, **fields):
    fields = {"AdC": "16233", "OAdC": A, "MT": "4", "Msg": data.hex().upper(), **fields}
    raw = frame(52, [fields.get(name, "") for name in FIELDS], 0)[1:-1]
    [item] = ucp.read(UCP, Subject.FRAME, raw)
    return item


@pytest.mark.parametrize(
    ("number", "countries", "form", "msisdn"),
    [
        ("55510001", "EE", NATIONAL, "37255510001"),
        ("55510001", "FI EE", UNKNOWN, "37255510001"),
        ("55510001", "EE", INTERNATIONAL, "37255510001"),  # a wrong label
        ("5123456", "EE", UNKNOWN, "3725123456"),
        ("37255510001", "EE", NATIONAL, "37255510001"),
        ("358401111111", "EE", NATIONAL, A),
        ("+372 5551 0001", "FI", UNKNOWN, "37255510001"),
        ("tel:+358-40-111-1111", "FI", UNKNOWN, A),
        ("0401111111", "EE FI", UNKNOWN, A),
        ("401111111", "FI", NATIONAL, A),
        ("401111111", "FI", UNKNOWN, A),
        ("3580401111111", "FI", INTERNATIONAL, A),
        ("0701234567", "FI SE", UNKNOWN, "46701234567"),
        ("46701234567", "FI", UNKNOWN, "46701234567"),
        ("4520123456", "FI", UNKNOWN, "4520123456"),  # Danish, though 045 is a Finnish prefix
        ("50051234", "EE", INTERNATIONAL, "50051234"),  # the Falklands
        ("50051234", "EE", UNKNOWN, "37250051234"),
        ("16100", "FI", NATIONAL, "16100"),
        ("Operaattori", "FI", UNKNOWN, "Operaattori"),
        ("9990001112223", "FI", UNKNOWN, "9990001112223"),
    ],
)
def test_a_number_has_one_form(number, countries, form, msisdn):
    assert msisdn_of(number, countries.split(), form) == msisdn
    assert msisdn_of(msisdn, countries.split(), INTERNATIONAL) == msisdn


def test_our_own_number_is_known_with_a_countrys_code_before_it():
    text = Incoming(None, A, "35816233", "STOP", None, None, b"")
    assert REVISION.numbering("steam").message(text).shortcode == "16233"


@pytest.mark.parametrize(
    ("text", "status", "reason"),
    [
        (f"id:7 {DATES} stat:DELIVRD err:00", "delivered", None),
        ("id:7 stat:DELIVERED", "delivered", None),
        (f"ID:7 {DATES.upper()} STAT:delivrd", "delivered", None),
        ("id: 7 stat: DELIVRD err: 0", "delivered", None),
        ("stat:UNDELIVERABLE id:7", "failed", "undeliverable"),
        ("id:7 stat:DELIVERY_FAILED", "failed", "undeliverable"),
        ("id:7\nstat:REJECTED\nerr:1", "failed", "rejected"),
        ("id:7 status:EXPIRED", "failed", "expired"),
        (f"id:7 {DATES} text:stat:DELIVRD x stat:FAILED err:1", "failed", "undeliverable"),
        (f"id:7 {DATES} stat:ENROUTE text:a stat:DELIVRD id:8", "pending", None),
        ("id:0007 sub:1 dlvrd:0 stat:ACCEPTED", "pending", None),
    ],
)
def test_a_receipt_is_read_in_any_layout_even_unmarked(text, status, reason):
    report = from_smpp(text.encode())
    assert (report.gateway_id, report.status, report.reason) == ("7", status, reason)
    assert report.unknown_status is None


def test_what_only_resembles_a_receipt_is_not_guessed_at():
    for text in (b"id:5 stat:whatever STOP", b"STOP id:7 stat:DELIVRD", b"id:7"):
        assert isinstance(from_smpp(text), Incoming)
    report = from_smpp(f"id:7 {DATES} stat:DELIVERING".encode())
    assert (type(report), report.status) == (DeliveryReport, "pending")
    assert report.unknown_status == "DELIVERING"
    assert isinstance(from_smpp(b"stat:DELIVRD", esm_class=4), Unreadable)


@pytest.mark.parametrize(
    ("message", "text"),
    [
        (from_smpp(b"STOP", data_coding=2), "STOP"),
        (from_smpp(b"STOP\0", data_coding=0xF5), "STOP"),
        (from_smpp("lõpeta".encode(), data_coding=4), "lõpeta"),
        (from_smpp("STOP".encode("utf-16-be"), data_coding=4), "STOP"),
        (from_smpp("No more, please".encode("utf-16-be")), "No more, please"),
        (from_smpp(b"STOP", data_coding=8), "STOP"),
        (from_smpp(b"STOP", esm_class=0x40), "STOP"),  # a header is announced, and missing
        (from_smpp(bytes.fromhex("53EA130A")), "STOP"),
        (from_smpp(bytes.fromhex("53EA130A"), data_coding=4), "STOP"),
        (from_smpp(pack(b"Stop horo"), data_coding=3), "Stop horo"),
        (from_smpp(pack(b"AVSLUTA")), "AVSLUTA"),
        (from_ucp(b"STOP", NB="32"), "STOP"),
        (from_ucp(pack(b"SAA Turku"), NB="63", XSer="020100"), "SAA Turku"),
        (from_ucp(pack(b"END"), NB="21", DCs="0"), "END"),
        (from_ucp(b"SAA Turku", NB="72", XSer="020100"), "SAA Turku"),
        # No guess buys anything, and none makes a STOP of what is not one.
        (from_smpp(pack(b"SAA"), data_coding=4), pack(b"SAA").hex()),
        (from_smpp("Liked “STOP”".encode("utf-16-be"), data_coding=8), "Liked “STOP”"),
        (from_ucp(b"END", XSer="010706050423F40000"), b"END".hex()),  # to a vCard's port
    ],
    ids=lambda each: each if isinstance(each, str) else each.raw[-12:].hex(),
)
def test_a_stop_is_heard_in_whatever_alphabet_it_comes(message, text):
    assert hidden_stops.uncovered(REVISION, message).text == text


@given(st.text("aZ09 .", max_size=40), st.sampled_from([0, 6, 7, 12]))
def test_packed_septets_unpack(text, header_bytes):
    assert unpack(pack(text.encode(), header_bytes), header_bytes) == text.encode()
