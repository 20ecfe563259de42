"""Comparing a subscription's terms, and the most that they allow."""

from subscriptions.machine import Terms

_LONGEST_MONTH_DAYS = 31


def milder(shown: Terms, now: Terms) -> Terms:
    """In each point, whichever costs the subscriber less."""

    def lower(first: int | None, second: int | None) -> int | None:
        return min(filter(None, (first, second)), default=None)

    return Terms(
        price_cents=min(shown.price_cents, now.price_cents),
        revision=shown.revision,
        max_per_day=lower(shown.max_per_day, now.max_per_day),
        max_per_week=lower(shown.max_per_week, now.max_per_week),
        max_per_month=lower(shown.max_per_month, now.max_per_month),
        term_days=lower(shown.term_days, now.term_days),
        is_monthly=shown.is_monthly or now.is_monthly,
    )


def most_messages_a_month(terms: Terms) -> int | None:
    """None without a cap. Weeks begin on Monday, so a month can have parts of six."""
    if terms.is_monthly:
        return 1
    if not (terms.max_per_day or terms.max_per_week):
        return terms.max_per_month

    def most_in(days: int) -> int:
        """Of one week."""
        by_day = terms.max_per_day and terms.max_per_day * days
        return min(filter(None, (by_day, terms.max_per_week))) if days else 0

    def most_with(days_in_first_week: int) -> int:
        weeks, days_in_last_week = divmod(_LONGEST_MONTH_DAYS - days_in_first_week, 7)
        return most_in(days_in_first_week) + weeks * most_in(7) + most_in(days_in_last_week)

    most = max(map(most_with, range(1, 8)))
    return min(most, terms.max_per_month or most)
