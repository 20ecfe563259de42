import json
import subprocess
import sys

import pytest

from tests.command import CATALOGUE_FILE, Piippu


@pytest.mark.slow
def test_a_payment_is_recorded_and_a_month_is_written_as_a_pdf(tmp_path, database_url):
    piippu = Piippu(tmp_path, PIIPPU_DATABASE_URL=database_url)
    piippu.run("apply", CATALOGUE_FILE)
    piippu.run("payment", "record", "2025-01", "--cents", 1234, "--paid-on", "2025-02-15")
    assert json.loads(piippu.run("payment", "owed"))["totals"]["owed_cents"] == -1234
    piippu.run("month", "pdf", "2025-01", "--output", "january.pdf")
    assert (tmp_path / "january.pdf").read_bytes().startswith(b"%PDF")


def test_other_commands_do_not_pay_for_importing_the_pdf_library():
    program = "import sys, engine.cli.main; print('reportlab' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", program]) == b"False\n"
