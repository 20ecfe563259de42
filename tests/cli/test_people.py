"""The main job from the installed command, on texts as people write them."""

import os
import pty
import subprocess
from urllib.parse import urlencode

import pytest

from tests.command import CATALOGUE_FILE, ROOT, Piippu, get
from tests.world import TOKEN, A, B


def on_a_terminal(piippu, typed, *arguments):
    ours, theirs = pty.openpty()
    os.write(ours, typed.encode())
    try:
        command = [*piippu.program, *arguments]
        return subprocess.run(command, env=piippu.environ, stdin=theirs, capture_output=True)
    finally:
        os.close(ours)
        os.close(theirs)


@pytest.mark.slow
def test_the_sample_passes_strict_and_people_are_heard(tmp_path, database_url):
    piippu = Piippu(tmp_path, PIIPPU_DATABASE_URL=database_url)
    assert "2 cautions" in piippu.refusal("apply", CATALOGUE_FILE, "--strict")
    assert "Revision 1" in piippu.run("apply", ROOT / "docs" / "catalogue.toml", "--strict")
    with piippu.serving() as node:

        def text(msisdn, words):
            query = urlencode({"msisdn": msisdn, "to": "16233", "msg": words}, encoding="cp1252")
            return get(f"{node.url}/gateways/steam/{TOKEN}/mo?{query}").text

        for msisdn in (A, B):
            text(msisdn, "STARS")
            text(msisdn, "ok")
        assert "has ended" in text(A, "Hei, lopeta tilaus kiitos")
        assert "STOP" in text(B, "Who is this?\n\x1b[2J")
    listed = piippu.run("inbox")
    assert f"{B} to 16233  (unknown word, paying)\n    Who is this?⏎�[2J\n" in listed
    piippu.run("inbox", "handle", listed.split()[0], "--unsubscribe")
    assert "Inbox: 0 waiting" in piippu.run("status")


@pytest.mark.slow
def test_a_repeated_push_is_asked_about_on_a_terminal_and_warned_of_elsewhere(
    tmp_path, database_url
):
    piippu, push = (
        Piippu(tmp_path, PIIPPU_DATABASE_URL=database_url),
        ("push", "send", "horoscope", "x"),
    )
    piippu.run("apply", CATALOGUE_FILE)
    assert on_a_terminal(piippu, "", *push).returncode == 0
    declined = on_a_terminal(piippu, "n\n", *push)
    assert (declined.returncode, b"pay for it twice" in declined.stderr) == (1, True)
    scripted = piippu.attempt(*push)
    assert ('"id": 2' in scripted.stdout, "Warning: Push 1" in scripted.stderr) == (True, True)
