"""Our SMPP and UCP traffic, as tshark reads it."""

import asyncio
import struct
import subprocess
from urllib.parse import urlsplit

import pytest

from engine.sandbox.http import accepting
from engine.sandbox.network import Condition
from tests.command import program
from tests.gateways.rig import LINKS
from tests.world import A

pytestmark = pytest.mark.slow

CENTRE_PORT, OUR_PORT = 2775, 40000
# A field, and values that the dissector must find in it.
EXPECTED = {
    "smpp": {
        "smpp.command_id": {f"0x{n:08x}" for n in (9, 4, 6, 8, 0x15, 0x8000_0005, 0x8000_0015)},
        "smpp.source_addr": {"Acme", "16233", "358401234567"},
        "smpp.destination_addr": {A},
        "smpp.data_coding": {"0x00", "0x08", "0x04", "0x10"},
        "smpp.validity_period_r": {"604800.000000000"},
    },
    "ucp": {
        "ucp.hdr.OT": {"31", "51", "52", "53", "60"},
        "ucp.parm.AdC": {A},
        "ucp.parm.OTOA": {"5039", "1139"},
        "ucp.xser.service": {"0x01", "0x02"},
        "ucp.parm.NB": {"96"},
    },
}


def capture(chunks):
    """A pcap file of one TCP stream."""
    sent, file = {True: 1, False: 1}, struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 2**18, 101)
    for is_ours, data in chunks:
        ports = (OUR_PORT, CENTRE_PORT) if is_ours else (CENTRE_PORT, OUR_PORT)
        tcp = struct.pack(
            ">HHIIBBHI", *ports, sent[is_ours], sent[not is_ours], 0x50, 0x18, 65535, 0
        )
        ip = struct.pack(">BBHIBBH", 0x45, 0, 40 + len(data), 0, 64, 6, 0) + b"\x7f\0\0\1" * 2
        file += struct.pack("<IIII", 0, 0, 40 + len(data), 40 + len(data)) + ip + tcp + data
        sent[is_ours] += len(data)
    return file


async def tapped(world, url, chunks):
    async def copy(reader, writer, is_ours):
        while data := await reader.read(60000):
            chunks.append((is_ours, data))
            writer.write(data)
        writer.close()

    async def connected(reader, writer):
        far_reader, far_writer = await asyncio.open_connection("127.0.0.1", urlsplit(url).port)
        await asyncio.gather(copy(reader, far_writer, True), copy(far_reader, writer, False))

    port = await world.stack.enter_async_context(accepting(connected))
    return f"{urlsplit(url).scheme}://127.0.0.1:{port}"


@pytest.mark.parametrize("kind", LINKS)
async def test_tshark_finds_no_malformed_field(gateway, world, tmp_path, kind):
    program("tshark")
    rig, chunks = await gateway(kind, login="12345"), []
    await rig.set(url=await tapped(world, rig.url, chunks))
    await rig.subscribe()
    await rig.send("Hyvää € " * 40)
    await rig.send("Привет", sender="16233")
    await rig.send("Flash", sender="+358401234567", flash=True, pid="41")
    await rig.send("", udh="0605040B0A0B0A", data="00FF" * 100)
    world.phone().condition = Condition.SWITCHED_OFF
    await rig.push()
    await rig.text("STOP")
    assert await rig.simulator.ping()
    await world.restart()

    def tshark(*options):
        command = ["tshark", "-n", "-r", tmp_path / "pcap", "-d", f"tcp.port=={CENTRE_PORT},{kind}"]
        return subprocess.run(
            [*command, *options], capture_output=True, text=True, check=True
        ).stdout

    faulty = ("-Y", f"_ws.malformed || _ws.expert.severity >= warning || !{kind}")
    (tmp_path / "pcap").write_bytes(capture(chunks))
    assert tshark(*faulty) == ""
    table = tshark(
        "-Y", f"tcp.srcport == {OUR_PORT}", "-Tfields", *(f"-e{f}" for f in EXPECTED[kind])
    )
    columns = zip(*(line.split("\t") for line in table.splitlines()), strict=True)
    for (field, values), column in zip(EXPECTED[kind].items(), columns, strict=True):
        assert set(",".join(column).split(",")) >= values, field

    submit = next(data for is_ours, data in chunks if is_ours and len(data) > 150)
    damaged = (
        submit.replace(b"\0", b"x", 40)[16:] if kind == "smpp" else submit.replace(b"//", b"x/")
    )
    (tmp_path / "pcap").write_bytes(capture([(True, submit[:16] * (kind == "smpp") + damaged)]))
    assert tshark(*faulty) != ""
