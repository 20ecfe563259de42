-- The gate for consent, the inbox, and the evidence that `verify` audits them by.

-- The last rows that version 1 wrote. `verify` judges them by the rules of their day.
CREATE TABLE written_by_version_1 AS SELECT
    greatest((SELECT max(id) FROM messages), (SELECT max(id) FROM inbound_messages), 0)
        AS last_message_id,
    (SELECT coalesce(max(id), 0) FROM subscription_events) AS last_event_id,
    (SELECT coalesce(max(id), 0) FROM ledger_entries) AS last_entry_id;

-- See engine/catalogue/past.py. It is worked out from the revisions, and again if it is missing.
CREATE TABLE catalogue_pasts (
    revision integer PRIMARY KEY,
    past     jsonb NOT NULL
);

-- A shortcode of '*' means every one. Version 1 left recorded_at empty.
ALTER TABLE stops ADD recorded_at timestamptz;

-- An old list bringing back someone who was erased. It has no link to what they did.
CREATE TABLE erasures (
    digest    bytea PRIMARY KEY,
    erased_at timestamptz NOT NULL
);
CREATE TEMPORARY TABLE erased_by_version_1 ON COMMIT DROP AS
SELECT s.id, s.erased_digest, coalesce(logged.at, now()) AS at FROM subscribers s
LEFT JOIN (SELECT subject, max(at) AS at FROM audit_log WHERE action = 'erased' GROUP BY 1) logged
    ON logged.subject = 'subscriber ' || s.id
WHERE s.msisdn IS NULL;
INSERT INTO erasures
SELECT erased_digest, max(at) FROM erased_by_version_1 WHERE erased_digest IS NOT NULL GROUP BY 1;

CREATE TABLE lifted_blocks (
    subscriber_id bigint NOT NULL,
    blocked_at    timestamptz NOT NULL,
    lifted_at     timestamptz NOT NULL
);

ALTER TABLE messages
    -- Of a notice that we send by ourselves.
    ADD purpose text,
    -- When its number was blocked or erased, if it could still be billed then.
    ADD withdrawn_at timestamptz;
UPDATE messages m SET withdrawn_at = gone.at FROM (
    SELECT id, min(at) AS at FROM (
        SELECT id, blocked_at AS at FROM subscribers WHERE blocked_at IS NOT NULL
        UNION ALL SELECT id, at FROM erased_by_version_1) both_kinds GROUP BY id) gone
WHERE m.subscriber_id = gone.id AND m.price_cents > 0 AND m.state <> 'delivered';
UPDATE messages m SET purpose = 'reminder', expires_at = m.due_at + interval '3660 days'
FROM subscriptions s
WHERE m.state = 'queued' AND m.kind = 'free' AND s.id = m.subscription_id
    AND m.created_at = s.reminded_at AND s.state <> 'awaiting_confirmation';
UPDATE messages m SET purpose = 'goodbye', subscription_id = (
    SELECT max(id) FROM subscriptions
    WHERE subscriber_id = m.subscriber_id AND end_reason = 'term_ended')
WHERE state = 'queued' AND kind = 'free' AND gateway IS NULL AND subscription_id IS NULL;

-- The message that asks. An OK counts only once that has been sent.
ALTER TABLE confirmations ADD message_id bigint;
UPDATE confirmations c SET message_id = greatest(
    (SELECT max(reply_id) FROM inbound_messages
     WHERE subscriber_id = c.subscriber_id AND shortcode = c.shortcode
         AND outcome = 'asked_to_confirm'),
    (SELECT max(m.id) FROM messages m JOIN subscriptions s ON s.id = m.subscription_id
     WHERE m.subscriber_id = c.subscriber_id AND m.kind = 'free' AND NOT c.is_purchase
         AND s.channel = c.service AND s.state = 'awaiting_confirmation'));

-- When the first of its pushed messages was sent, of those undelivered since the last delivery.
ALTER TABLE subscriptions ADD undelivered_since timestamptz;
UPDATE subscriptions s SET undelivered_since = silent.since FROM (
    SELECT id, min(sent_at) AS since FROM (
        SELECT s.id, m.state, m.sent_at,
               max(m.sent_at) FILTER (WHERE m.state = 'delivered') OVER (PARTITION BY s.id) AS heard
        FROM subscriptions s JOIN messages m ON m.subscription_id = s.id
        WHERE s.state <> 'ended' AND s.price_cents > 0 AND m.kind = 'push'
            AND m.sent_at > s.joined_at) tries
    WHERE state IN ('failed', 'expired') AND coalesce(sent_at > heard, true) GROUP BY id) silent
WHERE s.id = silent.id;
CREATE INDEX subscriptions_undelivered ON subscriptions (channel, undelivered_since)
    WHERE undelivered_since IS NOT NULL AND state <> 'ended';

-- A code whose reply failed is kept for the same subscriber's next try.
ALTER TABLE codes
    ADD subscriber_id bigint,
    ADD earlier_message_ids bigint[] NOT NULL DEFAULT '{}';
CREATE INDEX codes_by_subscriber ON codes (subscriber_id) WHERE subscriber_id IS NOT NULL;

CREATE INDEX pushes_by_channel ON pushes (channel, send_at);

-- A subscriber's latest texts, both ways, are read to tell an echo and a loop. With a plain id, a
-- statement planned on an empty table could take these for the primary key, and read them whole.
DROP INDEX messages_by_subscriber, inbound_messages_by_subscriber;
CREATE INDEX messages_by_subscriber ON messages (subscriber_id, (id + 0));
CREATE INDEX inbound_messages_by_subscriber ON inbound_messages (subscriber_id, (id + 0));

-- The inbox.
ALTER TABLE inbound_messages
    ADD doubt text,  -- 'unclear'; or 'asks_to_leave', of a text that version 1 did not hear so
    ADD handled_at timestamptz,
    ADD handled_by text;
ALTER TYPE new_exchange ADD ATTRIBUTE doubt text;
CREATE INDEX inbox_waiting ON inbound_messages (received_at)
    WHERE handled_at IS NULL AND text <> '' AND (doubt IS NOT NULL OR outcome IN (
        'unknown_word', 'unknown_option', 'incomplete', 'echo'));
CREATE INDEX inbox_handled ON inbound_messages (handled_at) WHERE handled_at IS NOT NULL;

-- Version 1's texts are read again, from the newest down. Those from this id on have been.
CREATE TABLE rereading AS SELECT max(id) + 1 AS from_id FROM inbound_messages HAVING count(id) > 0;
