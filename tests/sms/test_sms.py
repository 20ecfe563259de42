import pytest

from engine.errors import Refusal
from engine.runtime.logs import mask
from engine.sms.numbers import SenderType, parse_msisdn, sender_type
from engine.sms.parts import measure


@pytest.mark.parametrize(
    "written", ["040 123 4567", "+358 40 123-4567", "00358401234567", "358401234567"]
)
def test_a_number_is_read_as_people_write_it(written):
    assert parse_msisdn(written, "FI") == "358401234567"


@pytest.mark.parametrize("written", ["", "abc", "12", "3,58401E+11", "0" * 100, "040123456x"])
def test_what_is_no_number_is_refused(written):
    with pytest.raises(Refusal, match="not a phone number"):
        parse_msisdn(written, "FI")


def test_a_senders_type_follows_from_its_form():
    assert sender_type("16233") is SenderType.NATIONAL
    assert sender_type("+358401234567") is SenderType.INTERNATIONAL
    assert sender_type("Piippu") is SenderType.ALPHANUMERIC


@pytest.mark.parametrize(
    ("text", "masked"),
    [
        ("to 358401234567", "to 3584***67"),
        ("abc.358400000000.1271230095796-81", "abc.3584***.1271***-81"),
        ("/gateways/steam/s3cret/mo", "/gateways/steam/***/mo"),
        ("?login=a&password=s3cret&x=1", "?login=a&password=***&x=1"),
        ("postgresql://me:s3cret@db/x", "postgresql://me:***@db/x"),
    ],
)
def test_logs_hide_numbers_and_secrets(text, masked):
    assert mask(text) == masked


@pytest.mark.parametrize(
    ("text", "encoding", "parts"),
    [
        ("ä" * 160, "GSM 03.38", 1),
        ("a" * 161, "GSM 03.38", 2),
        ("€" * 80, "GSM 03.38", 1),
        ("a" * 306, "GSM 03.38", 2),
        ("a" * 152 + "€" + "a" * 152, "GSM 03.38", 3),
        ("š" * 70, "UCS-2", 1),
        ("😀" * 35, "UCS-2", 1),
        ("š" * 134, "UCS-2", 2),
        ("a" * 66 + "😀" + "a" * 66, "UCS-2", 3),
    ],
)
def test_parts_are_counted_without_splitting_a_character(text, encoding, parts):
    assert (measure(text).encoding, measure(text).parts) == (encoding, parts)
