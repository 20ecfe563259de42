"""What a run has come to: the judge's cases, the figures, and all else that can fail it."""

import asyncio
import json
import re

from msgspec import Struct

from tests.chaos import books, menu
from tests.chaos.account import Account, Evidence, Excuse
from tests.chaos.judge import Judge
from tests.chaos.lag import Lags
from tests.chaos.tally import MUST_HAPPEN, Tally

_ANOTHER_ANSWER = ": a retry got another answer"  # the simulator says so, after the text's id
_BREACH = re.compile(r"^ +(?P<count>\d+) (?P<what>.+): (?P<examples>.*)$", re.MULTILINE)


class Outcome(Struct):
    cases: dict  # the judge's
    troubles: list[str]  # all else that fails a run
    figures: dict


async def assess(stage):
    cluster = stage.cluster
    async with asyncio.TaskGroup() as group:
        verifying = group.create_task(cluster.command("verify"))
        reports = {month: group.create_task(_gross_cents(cluster, month)) for month in menu.MONTHS}
        evidence = _evidence(stage, await books.read(cluster.database_url))
        judge, tally = Judge(evidence), Tally(evidence, stage.callbacks.refused)
        async for account in _accounts(stage, evidence):
            judge.hear(account)
            tally.count(account)
    gross_cents = {month: report.result() for month, report in reports.items()}
    judge.conclude(gross_cents)

    troubles = [f"no {what}" for what in MUST_HAPPEN if not tally.seen[what]]
    troubles += _troubles(stage)
    if objects(verified := verifying.result(), judge.excused[Excuse.LOST_QUESTION]):
        troubles.append(f"piippu verify:\n{verified.stdout}{verified.stderr}")
    figures = dict(tally.seen)
    figures |= {f"cents billed in {month}": cents for month, cents in gross_cents.items()}
    figures |= {f"excused: {excuse}": len(judge.excused[excuse]) for excuse in Excuse}
    figures |= {f"callbacks: {status}": n for status, n in stage.balancer.statuses.items()}
    return Outcome(dict(judge.cases), troubles, figures)


async def _gross_cents(cluster, month):
    return json.loads(await cluster.output_of("report", "--month", month))["totals"]["gross_cents"]


def _evidence(stage, its_books):
    violations, partners = stage.network.violations, stage.partners
    return Evidence(
        limit_cents=stage.plan.limit_cents,
        books=its_books,
        lags=Lags(stage.lags),
        orders=stage.desk.orders,
        reached=stage.callbacks.reached,
        changed_answers={each.removesuffix(_ANOTHER_ANSWER) for each in violations},
        quotes=partners.quotes,
        taken_events=partners.taken_events,
        charges_told=partners.charges_told,
    )


async def _accounts(stage, evidence):
    """One at a time, for every number that the handsets, the books or the webhook know."""
    logs = {msisdn: [] for msisdn in evidence.charges_told}
    logs |= {msisdn: handset.log for msisdn, handset in stage.network.handsets.items()}
    async for msisdn, page in books.pages(stage.cluster.database_url):
        yield Account(msisdn, logs.pop(msisdn, []), page, evidence)
    for msisdn, log in logs.items():
        yield Account(msisdn, log, books.Page(), evidence)


def _troubles(stage):
    yield from [each for each in stage.network.violations if _ANOTHER_ANSWER not in each][:5]
    for status in stage.balancer.statuses.keys() - {200, 204, 503, "no answer"}:
        yield f"answered {status}"
    if (holds := stage.desk.holds) != (lags := len(stage.lags)):
        yield f"sending waited for a person {holds} times, and {lags} failovers lost something"


def objects(verified, lost_questions):
    """Whether `piippu verify` objects, to more than purchases whose questions are excused."""
    breaches = list(_BREACH.finditer(verified.stdout))
    if len(breaches) != 1 or breaches[0]["what"] != "purchases without the OK that they needed":
        return verified.returncode != 0
    excused = {str(message_id) for _, message_id in lost_questions}
    examples = set(breaches[0]["examples"].split(", "))
    return int(breaches[0]["count"]) > len(excused) or not examples <= excused
