"""The console's pages, with a million subscribers who have each been billed for a push."""

import argparse
import asyncio
import tempfile
from datetime import UTC, datetime, timedelta
from pathlib import Path

from engine.database.embedded import EmbeddedPostgres
from tests.benchmarks.history import fill
from tests.benchmarks.installation import csrf, signed_in
from tests.benchmarks.ledger import timed
from tests.command import CATALOGUE_FILE, Piippu

BILLED_PUSH = """
    INSERT INTO pushes
    VALUES (DEFAULT, 'horoscope', 'x', NULL, 95, 'done', now(), now(), NULL, now(), 'x');
    INSERT INTO messages (kind, state, subscriber_id, push_id, subscription_id, price_cents,
                          created_at, sent_at, expires_at)
    SELECT 'push', 'delivered', id, 1, id, 95, now(), now(), now() FROM subscribers;
    INSERT INTO ledger_entries (
        message_id, step, state, quantity, price_cents, vat_basis_points, own_vat, subscriber_id,
        billing_type, shortcode, service, occurred_at, recorded_at, day, posting_day, limit_day)
    SELECT id, step, CASE step WHEN 2 THEN 'billed' ELSE 'pending' END, 1 - 2 * (step % 2), 95,
           2550, false, subscriber_id, 'push', '16233', 'horoscope', now(), now(),
           day, day, day
    FROM messages, generate_series(0, 2) step,
         LATERAL (SELECT (now() AT TIME ZONE 'Europe/Helsinki')::date AS day) d ORDER BY id, step;
    INSERT INTO audit_log (at, actor, action, subject)
    SELECT now(), 'token shop', 'message ordered', 'message ' || id FROM messages
"""
# Someone in the middle, their message, and the day before the push, fill the gaps.
PAGES = """
    /  /settings  /setup  /phone  /account  /users  /tokens  /inbox  /refund-requests
    /subscribers  /subscribers?blocked=1  /subscribers?sort=number  /subscribers?q=04500
    /subscribers?channel=horoscope&sort=-number  /subscribers?to={yesterday}
    /subscribers/{number}  /evidence?number={number}  /inbox?handled=1
    /messages  /messages?sort=time  /messages?number={number}  /messages?service=weather
    /messages?service=horoscope&state=failed  /messages?state=in_doubt  /messages?paid=no
    /messages?push=1&state=failed  /messages?to={yesterday}  /messages/{message}
    /search?q={number}  /search?q={message}  /search?q=no-such-id  /search?q=horo
    /pushes  /pushes/1  /pushes/new  /try?shortcode=16233&text=horo&msisdn={number}
    /catalogue/keywords  /catalogue/channels  /catalogue/schedules  /catalogue/gateways
    /keywords/weather  /channels/horoscope  /channels/horoscope/insights
    /imports  /pools  /revisions
    /finance  /finance/charges  /finance/charges?state=failed  /charges/{message}
    /finance/corrections  /finance/statements  /finance/months  /finance/payments
    /audit  /audit?sort=actor  /audit?action=signed+in  /audit?to={yesterday}
"""


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--subscribers", type=int, default=1_000_000)
    count = parser.parse_args().subscribers
    paths = PAGES.format(
        number=358450000000 + count // 2,
        message=count + count // 2,
        yesterday=datetime.now(UTC).date() - timedelta(days=1),
    ).split()
    with tempfile.TemporaryDirectory() as folder, EmbeddedPostgres(Path(folder)).running() as url:
        piippu = Piippu(Path(folder), PIIPPU_DATABASE_URL=url)
        piippu.run("apply", CATALOGUE_FILE)
        asyncio.run(fill(url, count, then=BILLED_PUSH))
        with piippu.serving() as node, signed_in(piippu, node) as http:
            http.base_url = f"{node.url}/console"

            def show(name, look):
                first, usual = timed(look, 1), timed(look)
                print(
                    f"{usual * 1000:5.0f} ms {usual / floor:5.1f} ×  "
                    f"(first look {first * 1000:.0f} ms)  {name}"
                )

            form = csrf(http, "/account") | {"channel": "horoscope", "text": "x"}
            floor = timed(lambda: http.get("/account").raise_for_status())
            print(f"{floor * 1000:5.0f} ms   1.0 ×  /account, which reads no figures")
            for path in paths:
                show(
                    path,
                    lambda path=path: http.get(path, follow_redirects=True).raise_for_status(),
                )
            show("reviewing a push", lambda: http.post("/pushes/new", data=form).raise_for_status())


if __name__ == "__main__":
    main()
