"""The SMPP and UCP simulators, driven over sockets with frames that none of their code made."""

import asyncio
import struct
from contextlib import AsyncExitStack
from datetime import UTC, datetime

import pytest

from engine.clock import ManualClock
from engine.errors import Refusal
from engine.sandbox.http import accepting
from engine.sandbox.network import Faults, Network
from engine.sandbox.simulator import Account
from engine.sandbox.telia.smpp import SmppSimulator
from engine.sandbox.telia.ucp import UcpSimulator

ANNA, CLOSED, REFUSED, OFF = "37255500001", "358409990002", "358409990004", "358409990005"


class Peer:
    def __init__(self, centre, reader, writer):
        self.centre, self.reader, self.writer = centre, reader, writer

    async def offered(self, count, *, is_ack=True, after=0):
        self.centre.network.clock.advance(after)
        async with asyncio.timeout(3):
            running = asyncio.create_task(self.centre.network.run_due())
            bodies = [await self.take(is_ack) for _ in range(count)]
            await running
        return bodies


class Smpp(Peer):
    simulator = SmppSimulator

    def write(self, command, body=b"", status=0, sequence=7):
        self.writer.write(struct.pack(">4I", 16 + len(body), command, status, sequence) + body)

    async def read(self):
        size, *header = struct.unpack(">4I", await self.reader.readexactly(16))
        return *header, await self.reader.readexactly(size - 16)

    async def call(self, command, body=b""):
        self.write(command, body)
        _, status, _, body = await self.read()
        return status, body

    async def take(self, is_ack):
        command, _, sequence, body = await self.read()
        self.write(command | 1 << 31, b"\0", 0 if is_ack else 0x64, sequence)
        return body

    async def log_in(self, password="secret", command=9):
        return (await self.call(command, f"1234\0{password}\0\0\x34\0\0\0".encode()))[0]

    async def submit(self, to=ANNA, data=b"Hei", esm=0, coding=0, validity="", ton=1, tlvs=b""):
        head = f"\0\5\0Piippu\0{ton:c}\1{to}\0{esm:c}\0\0\0{validity}\0\1\0".encode()
        status, body = await self.call(4, head + bytes((coding, 0, len(data))) + data + tlvs)
        return status, body[:-1].decode()


class Ucp(Peer):
    simulator = UcpSimulator

    def write(self, kind, code, body, trn="07"):
        text = f"{trn}/{len(body) + 17:05}/{kind}/{code}/{body}/"
        self.writer.write(f"\2{text}{sum(text.encode()) % 256:02X}\3".encode())

    async def read(self):
        text = (await self.reader.readuntil(b"\3"))[1:-1]
        assert (int(text[3:8]), int(text[-2:], 16)) == (len(text), sum(text[:-2]) % 256)
        return text.decode().split("/")[:-1]

    async def call(self, code, body):
        self.write("O", code, body)
        answer, *rest = (await self.read())[4:]
        return 0 if answer == "A" else int(rest[0]), rest[-1]

    async def take(self, is_ack):
        trn, _, _, code, *fields = await self.read()
        self.write("R", code, ("A/" if code == "31" else "A//") if is_ack else "N/04/", trn)
        return fields

    async def log_in(self, password="secret"):
        return (await self.call(60, f"1234/6/5/1/{password.encode().hex().upper()}//0100/////"))[0]

    async def submit(self, to=ANNA, data="3//486569", oadc="1234", vp="", otoa="", xser=""):
        body = f"{to}/{oadc}//1//7///////{vp}//////{data}////////{otoa}//{xser}//"
        return await self.call(51, body)


@pytest.fixture
def network():
    return Network(ManualClock(datetime(2026, 3, 2, 10, 0, tzinfo=UTC)), seed=1)


@pytest.fixture
async def connect(network):
    centres = {}
    async with AsyncExitStack() as stack:

        async def connect(kind, *, is_logged_in=True):
            if kind not in centres:
                centre = kind.simulator(Account("1234", "secret"), network)
                url = await stack.enter_async_context(centre.serving())
                centres[kind] = centre, int(url.rpartition(":")[2])
            centre, port = centres[kind]
            peer = kind(centre, *await asyncio.open_connection("127.0.0.1", port))
            stack.callback(peer.writer.close)
            assert not is_logged_in or await peer.log_in() == 0
            return peer

        yield connect


both = pytest.mark.parametrize("kind", [Smpp, Ucp])


@both
async def test_a_wrong_password_and_a_fifth_link_are_refused(connect, network, kind):
    assert await (await connect(kind, is_logged_in=False)).log_in("wrong") in (0x0E, 7)
    assert not network.violations
    centre = [await connect(kind) for _ in range(4)][-1].centre
    assert await (await connect(kind, is_logged_in=False)).log_in() in (0x0D, 4)
    centre.cut()
    assert (centre.links, centre.most_links, len(network.violations)) == (0, 4, 1)


@both
async def test_submits_meet_the_script_the_handset_and_the_rate(connect, network, kind):
    peer = await connect(kind)
    peer.centre.rate_per_second, peer.centre.refusals = 3, [8, 0]
    codes = [(await peer.submit(to))[0] for to in (ANNA, ANNA, REFUSED, ANNA)]
    assert codes == ([8, 0, 0x0B, 0x58] if kind is Smpp else [8, 0, 6, 4])
    network.clock.advance(1)
    assert (await peer.submit())[0] == 0
    assert (network.handsets[ANNA].received, len(network.violations)) == (["Hei"] * 2, 1)


@both
async def test_a_dropped_submit_is_delivered_and_reported_after_a_login(connect, network, kind):
    network.faults = Faults(drop=1, repeat=1)
    with pytest.raises(asyncio.IncompleteReadError):
        await (await connect(kind)).submit()
    await network.run_due()
    first, second = await (await connect(kind)).offered(2)
    assert first == second
    assert network.handsets[ANNA].log[0].is_reported


@both
async def test_a_nacked_part_is_offered_again_before_the_rest(connect, network, kind):
    peer = await connect(kind)
    peer.centre.part_order = reversed
    sms = peer.centre.text(ANNA, "1234", "a" * 152 + "€" + "b" * 10)
    (nacked,) = await peer.offered(1, is_ack=False)
    await peer.offered(0, after=9)
    assert not sms.is_reported
    assert (await peer.offered(2, after=1))[0] == nacked
    assert sms.is_reported
    if kind is Smpp:
        assert nacked.endswith(b"\5\0\3\0\2\2\x1b\x65" + b"b" * 10)
    else:
        assert (nacked[20], nacked[30]) == ("1B65" + "62" * 10, "0106050003000202")


@both
async def test_a_ping_needs_an_answer(connect, network, kind):
    peer = await connect(kind)
    assert (await asyncio.gather(peer.centre.ping(), peer.take(True)))[0]
    peer.centre.ack_seconds = 0.01
    assert not await peer.centre.ping()
    assert not network.violations


async def test_smpp_parts_are_joined_and_each_has_a_receipt(connect, network):
    peer = await connect(Smpp)
    peer.centre.id_format = "hex_then_decimal"
    parts = [b"\5\0\3\x09\2\2" + "ö".encode("utf-16-be"), b"\5\0\3\x09\2\1\0y"]
    ids = [(await peer.submit(data=part, esm=64, coding=0x18))[1] for part in parts]
    (sms,) = network.handsets[ANNA].log
    assert (sms.other_party, sms.text, sms.parts, sms.message_class) == ("Piippu", "yö", 2, 0)
    for given, receipt in zip(ids, await peer.offered(2), strict=True):
        assert b"id:%d sub:001 dlvr:001 submit date:2603021200" % int(given, 16) in receipt
        assert receipt.endswith(b"\x04\x27\0\1\2")


async def test_smpp_buffered_messages_are_cancelled_or_expire(connect):
    peer = await connect(Smpp)
    _, first = await peer.submit(OFF)
    await peer.submit(OFF, validity="260302130000008+")
    await peer.submit(CLOSED)
    cancel = f"\0{first}\0\5\0Piippu\0\1\1{OFF}\0".encode()
    assert [(await peer.call(8, cancel))[0] for _ in range(2)] == [0, 0x11]
    receipts = await peer.offered(4, after=3599) + await peer.offered(1, after=1)
    states = [receipt.partition(b"stat:")[2][:15].decode() for receipt in receipts]
    assert states[2:] == ["UNDELIV err:001", "DELETED err:061", "EXPIRED err:027"]


async def test_smpp_holds_a_customer_to_the_rules(connect, network):
    peer = await connect(Smpp, is_logged_in=False)
    await peer.log_in(command=1)
    assert (await peer.submit())[0] == 0x04
    peer = await connect(Smpp)
    assert (await peer.submit(ton=0))[0] == 0x50
    assert (await peer.submit(data=b"a" * 161))[0] == 0x01
    assert (await peer.submit(data=b"a\x1b"))[0] == 0x45
    assert (await peer.call(0x103))[0] == 0x03
    assert (await peer.submit(data=b"", tlvs=b"\x04\x24\1\0" + b"a" * 256))[0] == 0
    assert (network.handsets[ANNA].log[0].parts, len(network.violations)) == (2, 5)


async def test_ucp_names_each_message_by_a_stamp_of_its_own(connect, network):
    peer = await connect(Ucp)
    first = await peer.submit(oadc="10412614190438AB4D", otoa="5039")
    second = await peer.submit(data="4/16/CAFE", xser="010C0B05040B8423F000030101010201F5")
    assert (first[1], second[1]) == (f"{ANNA}:020326120000", f"{ANNA}:020326120001")
    named, binary = network.handsets[ANNA].log
    assert (named.other_party, binary.udh, binary.text) == ("ALPHA@NUM", "0605040b8423f0", "cafe")
    await peer.submit(OFF, vp="0203261300")
    notes = await peer.offered(3) + await peer.offered(1, after=3600)
    assert [(note[1], *note[14:17]) for note in notes[1:]] == [
        (ANNA, "020326120001", "0", "000"),
        (OFF, "020326120000", "1", "107"),
        (OFF, "020326120000", "2", "108"),
    ]
    assert not network.violations


async def test_ucp_refuses_a_wrong_checksum_and_a_wrong_bit_count(connect):
    peer = await connect(Ucp)
    peer.writer.write(b"\00203/00026/O/31/1234/0539/00\003")
    assert (await peer.read())[4:6] == ["N", "01"]
    assert (await peer.submit(data="4/8/CAFE"))[0] == 2


async def test_ucp_pushes_without_a_login(network):
    centre, peers = UcpSimulator(Account(), network), asyncio.Queue()

    async def connected(reader, writer):
        peers.put_nowait(Ucp(centre, reader, writer))
        await asyncio.Event().wait()

    async with centre.serving(), accepting(connected) as port:
        sms = centre.text(ANNA, "1234", "õ")
        await centre.push_to("127.0.0.1", port)
        (fields,) = await (await peers.get()).offered(1)
    assert (*fields[18:21], fields[30], sms.is_reported) == ("4", "16", "00F5", "020108", True)


async def test_ucp_pushes_only_to_loopback(network, monkeypatch):
    monkeypatch.delattr(asyncio, "open_connection")
    with pytest.raises(Refusal):
        await UcpSimulator(Account(), network).push_to("customer.invalid", 1)
