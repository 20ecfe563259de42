"""Our own parsers, on input that nobody thought of."""

import pytest
import smpp34
from hypothesis import given
from hypothesis import strategies as st

from engine.gateways import smpp, ucp
from engine.gateways.adapter import Subject
from engine.gateways.links.link import Garbage
from engine.gateways.receipts import local_time, receipt_in
from engine.gateways.smpp.pdus import MAX_PDU_BYTES, SmppFramer, pdu
from engine.gateways.ucp.frames import MAX_FRAME_BYTES, UcpFramer, fields_in, frame, is_intact
from engine.gateways.ucp.messages import FIELDS, pack, unpack
from engine.sms.content import Extras
from engine.sms.segments import alphabet_for, decode, place_in, segments

SMPP = smpp.Smpp(kind="smpp", url="", login="")
UCP = ucp.Ucp(kind="ucp", url="", login="")
GSM = "aZ09 @£éÄ€[\n"

field = st.text("0123456789ABCDEF: x", max_size=14)
smpp_frames = st.builds(pdu, st.integers(0, 2**32 - 1), st.integers(0, 2**32 - 1), field)
ucp_frames = st.builds(frame, st.integers(0, 99), st.lists(field, max_size=5), st.integers(0, 99))


def fed(framer, pieces):
    frames = []
    try:
        for piece in pieces:
            frames.extend(framer.feed(piece))
    except Garbage:
        frames.append("garbage")
    return frames


@pytest.mark.parametrize(("framer", "frames"), [(SmppFramer, smpp_frames), (UcpFramer, ucp_frames)])
@given(data=st.data())
def test_a_stream_parses_the_same_however_it_is_split(framer, frames, data):
    sound = data.draw(st.lists(frames, min_size=1, max_size=4))
    stream = b"".join(sound) + data.draw(st.binary(max_size=40))
    whole, cut = fed(framer(), [stream]), data.draw(st.integers(0, len(stream)))
    assert [f.raw for f in whole[: len(sound)]] == [
        f[1:-1] if framer is UcpFramer else f for f in sound
    ]
    assert fed(framer(), [stream[:cut], stream[cut:]]) == whole
    assert fed(framer(), [bytes((byte,)) for byte in stream]) == whole


def test_a_frame_that_never_ends_is_given_up():
    assert fed(SmppFramer(), [(MAX_PDU_BYTES + 1).to_bytes(4)]) == ["garbage"]
    assert fed(UcpFramer(), [b"\x0200/99999/O/52/", b"0" * MAX_FRAME_BYTES]) == ["garbage"]


@given(
    st.binary(max_size=60),
    st.integers(0, 255),
    st.integers(0, 255),
    st.dictionaries(
        st.sampled_from([0x1E, 0x20C, 0x20E, 0x20F, 0x424, 0x427]), st.binary(max_size=5)
    ),
    st.integers(16, 200),
    st.binary(max_size=8),
)
def test_any_deliver_sm_is_read_as_one_storable_thing(text, esm_class, coding, options, at, junk):
    tlvs = [smpp34.Tlv(*each) for each in options.items()]
    raw = smpp34.DeliverSm(
        "1", "2", text, esm_class=esm_class, data_coding=coding, tlvs=tlvs
    ).encode()
    damaged = raw[4:at] + junk
    for each in (raw, (len(damaged) + 4).to_bytes(4) + damaged):
        [item] = smpp.KIND.read(SMPP, Subject.FRAME, each)
        assert "\0" not in getattr(item, "text", "") + (getattr(item, "gateway_id", "") or "")


@given(
    st.sampled_from([52, 53]),
    st.dictionaries(st.sampled_from(FIELDS), field | st.sampled_from(["3", "4", "5039"])),
)
def test_any_ucp_operation_is_read_as_one_storable_thing(operation, fields):
    fields = {"AdC": "1", "OAdC": "2", **fields}
    raw = frame(operation, [fields.get(name, "") for name in FIELDS], 0)[1:-1]
    assert (is_intact(raw), len(fields_in(raw))) == (True, 33)
    [item] = ucp.KIND.read(UCP, Subject.FRAME, raw)
    assert "\0" not in getattr(item, "text", "")


@given(st.text("aZ09 @äÖ", min_size=1, max_size=11))
def test_a_packed_sender_unpacks(name):
    assert unpack(pack(name)) == name


def test_a_sender_is_packed_as_in_the_emi_specification():
    assert pack("ALPHA@NUM") == "10412614190438AB4D"


@given(st.text(GSM, max_size=500) | st.text(GSM + "ж😀", max_size=300))
def test_each_part_fits_an_sms_and_reads_alone(text):
    parts, alphabet = segments(text, None, 7), alphabet_for(text, None)
    assert "".join(decode(part.data, alphabet) for part in parts) == text
    bits = 7 if alphabet == "gsm" else 8
    assert all(8 * len(part.header) + bits * len(part.data) <= 8 * 140 for part in parts)
    if len(parts) > 1:
        assert [place_in(part.header[1:]).number for part in parts] == [*range(1, len(parts) + 1)]


@given(st.binary(min_size=1, max_size=600), st.sampled_from(["00", "0605041581000A"]))
def test_binary_parts_keep_their_header(data, udh):
    parts = segments("", Extras(udh=udh, data=data.hex()), 7)
    assert b"".join(part.data for part in parts) == data
    assert all(
        len(p.header + p.data) <= 140 and p.header.endswith(bytes.fromhex(udh)[1:]) for p in parts
    )


@given(st.text(max_size=40), st.text("0123456789", min_size=10, max_size=12))
def test_a_subscribers_text_cannot_change_a_receipt(text, stamp):
    receipt = receipt_in(f"id:7 done date:{stamp} err:0 text:{text} stat:DELIVRD id:8")
    assert (receipt.id, receipt.state) == ("7", "")
    moment = local_time(receipt.done, "Europe/Tallinn")
    assert moment is None or f"{moment:%y%m%d%H%M%S}".startswith(stamp)
