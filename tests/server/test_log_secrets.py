"""A callback token stays out of the log, wherever a caller puts it."""

import subprocess
import sys

import pytest
from structlog.testing import capture_logs

from engine.runtime.logs import mask
from engine.settings import Settings
from tests.command import CATALOGUE_FILE, Piippu, get
from tests.world import TOKEN, A

LONG = "Zq7rX2pLm9Kd4Vb8+Tn1Ws6Yc3Hf5Jg0Ae7Ui2Oo9Pp4=="


async def test_what_stands_in_the_place_of_a_gateways_name_is_not_logged(world):
    with capture_logs() as logs:
        for path in (f"{TOKEN}/steam", "a-token-that-was-rotated/steam", "steam/wrong"):
            assert (await world.http.get(f"/gateways/{path}/mo")).status_code == 403
    assert [each["gateway"] for each in logs] == ["***", "***", "steam"]


@pytest.mark.parametrize(
    ("text", "masked"),
    [
        (f"/gateways/{LONG}/steam/mo", "/gateways/***/***/mo"),
        (f"to {LONG[:20]}", "to ***"),
        (f"x{LONG.lower()}x, and more", "***, and more"),
        (LONG.replace("+", " "), "*** ***"),
        (f"?a={LONG.replace('Z', '%5A').replace('+', '%2B')}&b=1", "?***&b=1"),
        ("a tok, stoked", "a ***, stoked"),
        ("?sslpassword=s3cret&PGPASSWORD=s3cret", "?sslpassword=***&PGPASSWORD=***"),
        ("http://me:s3@cret@proxy:3128", "http://me:***@proxy:3128"),
    ],
)
def test_a_token_is_hidden_even_when_cut_short_or_encoded(text, masked):
    Settings({"PIIPPU_GATEWAY_A_TOKEN": f"{LONG},tok"}).tokens("a")
    assert mask(text) == masked


@pytest.mark.slow
def test_a_nodes_log_has_no_token_wherever_it_was_put(tmp_path, database_url):
    token = "OnlyLettersMakeAnIdentifier"
    piippu = Piippu(tmp_path, PIIPPU_DATABASE_URL=database_url, PIIPPU_GATEWAY_STEAM_TOKEN=token)
    piippu.run("apply", CATALOGUE_FILE)
    paths = ["gateways/T/steam/mo", "gateways/T/T/dlr", "gateways/steam/mo/T", "gateways/T", "T"]
    paths += ["gateways/steam/x/mo?token=T", "T/gateways/steam/mo", "api/v1/T?T=T", "console/T"]
    for field in ("msisdn", "to", "msg", "op", "dlrid", "id", "status", "ref", "scts"):
        usual = {"msisdn": A, "to": "16233", "msg": "SAA", "status": "DELIVERED"} | {field: "@"}
        query = "&".join(f"{name}={value}" for name, value in usual.items())
        paths += [f"gateways/steam/@/{kind}?{query}" for kind in ("mo", "dlr")]
    with piippu.serving() as node:
        for path in paths:
            get(f"{node.url}/{path.replace('@' if '@' in path else 'T', token)}")
    assert "callback_forbidden" in node.output()
    assert token[:12].lower() not in node.output().lower()


@pytest.mark.slow
def test_a_log_that_cannot_be_written_stops_nothing():
    program = (
        "import structlog; from engine.runtime import logs; logs.configure();"
        "structlog.get_logger().error('lost'); print('went on')"
    )
    with open("/dev/full", "w") as full:  # noqa: PTH123
        done = subprocess.run([sys.executable, "-c", program], stdout=subprocess.PIPE, stderr=full)
    assert done.stdout == b"went on\n"
