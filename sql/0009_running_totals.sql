-- Copies of what the ledger says, kept so that nothing need add up its whole history.
-- A trigger writes them in the statement that appends the entries, and `piippu verify` checks them.

-- What each subscriber has spent on their latest day of spending, and in its month. The row is
-- theirs alone and is locked anyway, so nobody waits for it who would not have waited before.
-- The figures begin with their first paid push. Someone who only buys has few entries, and adding
-- those up costs less than keeping the row would; their spent_day stays NULL.
ALTER TABLE subscribers
    ADD spent_day date,
    ADD day_cents bigint NOT NULL DEFAULT 0,
    ADD month_cents bigint NOT NULL DEFAULT 0,
    SET (fillfactor = 90);  -- room for a row's new version on the same page

-- What a subscription has cost. It is not kept up once the subscription has ended.
ALTER TABLE subscriptions ADD charged_cents bigint NOT NULL DEFAULT 0, SET (fillfactor = 90);

-- The ledger, summed by all that a report can be grouped by. Each statement adds rows of its own,
-- so that there is no row that all must update. A job merges them later, which changes no sum.
CREATE TABLE ledger_sums (
    posting_day      date NOT NULL,
    day              date NOT NULL,
    shortcode        text NOT NULL,
    service          text,
    mobile_operator  text,
    billing_type     text NOT NULL,
    price_cents      integer NOT NULL,
    vat_basis_points integer NOT NULL,
    state            text NOT NULL,
    reason           text,
    posting_month    date NOT NULL,
    adjusts_month    date,
    quantity         bigint NOT NULL,
    cents            bigint NOT NULL,
    is_merged        boolean NOT NULL DEFAULT false
);
CREATE INDEX ledger_sums_by_day ON ledger_sums (is_merged, posting_day);

-- A subscriber's three figures, from their entries. As under a spending limit, every charge counts
-- that is not proven to have failed.
CREATE FUNCTION latest_spending(owner bigint)
RETURNS TABLE (latest date, of_day bigint, of_month bigint) LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN QUERY
    SELECT limit_day, sum(cents)::bigint, (sum(sum(cents)) OVER ())::bigint FROM (
        SELECT limit_day,
               CASE WHEN state IN ('failed', 'refunded') THEN 0 ELSE quantity * price_cents END
        FROM ledger_entries WHERE subscriber_id = owner AND limit_month = (
            SELECT max(limit_month) FROM ledger_entries WHERE subscriber_id = owner)
    ) entries (limit_day, cents)
    GROUP BY limit_day ORDER BY limit_day DESC LIMIT 1;
END $$;

-- Most statements change no subscriber's figures: a delivery only moves a charge from pending to
-- billed, and someone who only buys has none. Those end as early as they can.
-- The updates go through arrays, whose size the planner cannot know: it makes one plan for good, and
-- after a large first statement that would be to read every subscriber.
CREATE FUNCTION keep_running_totals() RETURNS trigger LANGUAGE plpgsql AS $$
DECLARE
    moved bigint[];  -- the subscribers whose spending may have changed
    has_pushes boolean;
BEGIN
    INSERT INTO ledger_sums
    SELECT posting_day, day, shortcode, service, mobile_operator, billing_type, price_cents,
           vat_basis_points, state, reason, posting_month, adjusts_month,
           sum(quantity), sum(coalesce(refund_cents, quantity * price_cents))
    FROM appended GROUP BY 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12;

    SELECT array_agg(subscriber_id), bool_or(billing_type = 'push') INTO moved, has_pushes FROM (
        SELECT subscriber_id, billing_type FROM appended WHERE state NOT IN ('failed', 'refunded')
        GROUP BY message_id, subscriber_id, billing_type, limit_day
        HAVING sum(quantity * price_cents) <> 0) changes;
    IF moved IS NULL THEN
        RETURN NULL;
    ELSIF NOT has_pushes THEN
        PERFORM FROM subscribers WHERE id = ANY(moved) AND spent_day IS NOT NULL LIMIT 1;
        IF NOT FOUND THEN
            RETURN NULL;
        END IF;
    END IF;

    -- A later day or month starts its figure afresh, and an earlier one leaves it alone.
    UPDATE subscribers SET
        spent_day = greatest(spent_day, new_day),
        day_cents = CASE WHEN new_day < spent_day THEN day_cents
            WHEN new_day = spent_day THEN day_cents + new_day_cents ELSE new_day_cents END,
        month_cents = CASE WHEN new_month + interval '1 month' <= spent_day THEN month_cents
            WHEN new_month <= spent_day THEN month_cents + new_month_cents ELSE new_month_cents END
    FROM unnest(ARRAY(
        SELECT DISTINCT ON (subscriber_id) (
            subscriber_id, limit_day, limit_month, sum(quantity * price_cents),
            (sum(sum(quantity * price_cents)) OVER (PARTITION BY subscriber_id, limit_month))::bigint)
        FROM appended WHERE state NOT IN ('failed', 'refunded')
        GROUP BY subscriber_id, limit_month, limit_day HAVING sum(quantity * price_cents) <> 0
        ORDER BY subscriber_id, limit_month DESC, limit_day DESC)
    ) AS latest (
        owner bigint, new_day date, new_month date, new_day_cents bigint, new_month_cents bigint)
    WHERE id = owner AND spent_day + 0 IS NOT NULL;

    IF has_pushes THEN
        UPDATE subscribers s SET (spent_day, day_cents, month_cents) = (
            SELECT * FROM latest_spending(s.id))
        WHERE spent_day IS NULL AND id = ANY(ARRAY(
            SELECT subscriber_id FROM appended WHERE billing_type = 'push' AND step = 0));

        UPDATE subscriptions SET charged_cents = charged_cents + cents FROM unnest(ARRAY(
            SELECT (subscription_id, sum(cents)::bigint) FROM (
                SELECT (SELECT subscription_id FROM messages WHERE id = message_id),
                       sum(quantity * price_cents) AS cents
                FROM appended WHERE billing_type = 'push' AND state NOT IN ('failed', 'refunded')
                GROUP BY message_id HAVING sum(quantity * price_cents) <> 0) by_message
            GROUP BY subscription_id)
        ) AS charged (subscription_id bigint, cents bigint)
        WHERE id = subscription_id AND state || '' <> 'ended';
    END IF;
    RETURN NULL;
END $$;
CREATE TRIGGER keep_running_totals AFTER INSERT ON ledger_entries
    REFERENCING NEW TABLE AS appended FOR EACH STATEMENT EXECUTE FUNCTION keep_running_totals();

-- A subscription's messages since some time are found through its channel's pushes.
CREATE INDEX pushes_by_expiry ON pushes (channel, expires_at);

CREATE INDEX webhook_deliveries_done ON webhook_deliveries (due_at)
    WHERE state = 'delivered' AND due_at > '-infinity';

-- The totals of the entries that are there already; subscribers' begin at their next push.
-- Each notice is shown as progress.
SET LOCAL work_mem = '64MB';
DO $$
DECLARE
    months date[] := ARRAY(
        SELECT generate_series(date_trunc('month', min(posting_day)::timestamp),
                               max(posting_day)::timestamp, interval '1 month')::date
        FROM ledger_entries);
    first_day date;
BEGIN
    FOREACH first_day IN ARRAY months LOOP
        RAISE NOTICE 'Summing the ledger: %, month % of %', to_char(first_day, 'YYYY-MM'),
            array_position(months, first_day), cardinality(months);
        INSERT INTO ledger_sums
        SELECT posting_day, day, shortcode, service, mobile_operator, billing_type, price_cents,
               vat_basis_points, state, reason, posting_month, adjusts_month,
               sum(quantity), sum(coalesce(refund_cents, quantity * price_cents)), true
        FROM ledger_entries
        WHERE posting_day >= first_day AND posting_day < (first_day + interval '1 month')::date
        GROUP BY 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12
        HAVING sum(quantity) <> 0 OR sum(coalesce(refund_cents, quantity * price_cents)) <> 0;
    END LOOP;

    RAISE NOTICE 'Summing what each subscription has cost';
    UPDATE subscriptions SET charged_cents = cents FROM (
        SELECT m.subscription_id, sum(e.quantity * e.price_cents) AS cents
        FROM ledger_entries e JOIN messages m ON m.id = e.message_id
        WHERE e.billing_type = 'push' AND e.state NOT IN ('failed', 'refunded') GROUP BY 1) charged
    WHERE id = subscription_id AND state <> 'ended';

    RAISE NOTICE 'Indexing the reminders that wait';
END $$;
CREATE INDEX messages_waiting_reminders ON messages (subscription_id)
    WHERE state = 'queued' AND purpose = 'reminder';
