-- Refunds that support asks finance for, and support's replies to texts in the inbox.

CREATE TABLE refund_requests (
    id            bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    subscriber_id bigint NOT NULL,
    state         text NOT NULL CHECK (state IN ('waiting', 'approved', 'declined')),
    asked_cents   bigint NOT NULL,
    why           text NOT NULL,  -- this and `answer` are emptied by an erasure
    asked_by      text NOT NULL,
    asked_at      timestamptz NOT NULL,
    answer        text NOT NULL DEFAULT '',  -- why it was declined
    decided_by    text,
    decided_at    timestamptz,
    -- A decision that nobody made.
    CONSTRAINT refund_requests_decided CHECK (
        (state <> 'waiting') = (decided_by IS NOT NULL AND decided_at IS NOT NULL))
);
CREATE INDEX refund_requests_by_state ON refund_requests (state, id);
CREATE INDEX refund_requests_by_subscriber ON refund_requests (subscriber_id);

CREATE TABLE requested_refunds (
    request_id     bigint NOT NULL REFERENCES refund_requests,
    charge_id      bigint NOT NULL,
    asked_cents    integer NOT NULL CHECK (asked_cents > 0),
    refunded_cents integer,  -- NULL while the request waits
    PRIMARY KEY (request_id, charge_id),
    -- A refund of more than was asked for.
    CONSTRAINT requested_refunds_amount CHECK (refunded_cents BETWEEN 0 AND asked_cents)
);
-- One charge waiting in two requests.
CREATE UNIQUE INDEX requested_refunds_once ON requested_refunds (charge_id)
    WHERE refunded_cents IS NULL;
CREATE INDEX requested_refunds_by_charge ON requested_refunds (charge_id);

CREATE TABLE inbox_replies (
    message_id bigint PRIMARY KEY,  -- ours, which is free
    text_id    bigint NOT NULL,  -- theirs, which it answers
    written_by text NOT NULL
);
CREATE INDEX inbox_replies_by_text ON inbox_replies (text_id);

-- Handled texts are listed a page at a time, by their ids.
DROP INDEX inbox_handled;
CREATE INDEX inbox_handled ON inbound_messages (id) WHERE handled_at IS NOT NULL;
