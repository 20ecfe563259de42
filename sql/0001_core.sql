-- Each constraint has a line above it that says what it prevents.

CREATE TABLE catalogue_revisions (
    revision   integer PRIMARY KEY,
    source     text NOT NULL,  -- TOML, as `piippu export` gives it back
    applied_at timestamptz NOT NULL,
    applied_by text NOT NULL
);

CREATE TABLE api_tokens (
    id         bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    name       text NOT NULL,
    role       text NOT NULL CHECK (role IN ('admin', 'operator', 'finance', 'support')),
    digest     bytea NOT NULL UNIQUE,
    created_at timestamptz NOT NULL,
    revoked_at timestamptz
);
-- A revocation that could mean either of two tokens.
CREATE UNIQUE INDEX api_tokens_one_per_name ON api_tokens (name) WHERE revoked_at IS NULL;

-- A subscriber's row is also the lock on their limits, subscriptions and messages.
CREATE TABLE subscribers (
    id            bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    msisdn        text COLLATE "C" UNIQUE,  -- NULL once erased
    first_seen_at timestamptz NOT NULL,
    blocked_at    timestamptz,
    blocked_why   text,
    erased_digest bytea  -- keyed; kept only while a block, a STOP or a limit needs it
);
CREATE INDEX subscribers_erased ON subscribers (erased_digest) WHERE erased_digest IS NOT NULL;

-- Messages in and out are numbered together, so the ledger needs one column for either.
CREATE SEQUENCE message_ids AS bigint;

CREATE TABLE inbound_messages (
    id              bigint PRIMARY KEY,
    gateway         text NOT NULL,
    gateway_id      text,
    retry_key       bytea,  -- the same for every retry of one message
    fingerprint     bytea NOT NULL,  -- of sender, shortcode and text
    subscriber_id   bigint NOT NULL,
    shortcode       text NOT NULL,
    text            text NOT NULL,
    raw             bytea NOT NULL,
    mobile_operator text,
    sent_at         timestamptz,
    received_at     timestamptz NOT NULL,
    revision        integer NOT NULL,
    billing         text CHECK (billing IN ('mt', 'mo', 'free')),
    outcome         text NOT NULL,
    service         text,
    reply_id        bigint
);
-- A retry being decided, and so charged, a second time.
CREATE UNIQUE INDEX inbound_messages_once ON inbound_messages (retry_key);
CREATE INDEX inbound_messages_by_subscriber ON inbound_messages (subscriber_id);

CREATE TABLE subscriptions (
    id              bigint PRIMARY KEY,  -- from message_ids: that of the text that started it
    subscriber_id   bigint NOT NULL REFERENCES subscribers,
    channel         text NOT NULL,
    shortcode       text NOT NULL,
    state           text NOT NULL CHECK (
        state IN ('awaiting_confirmation', 'activating', 'active', 'paused', 'ended')),
    price_cents     integer NOT NULL CHECK (price_cents >= 0),
    revision        integer NOT NULL REFERENCES catalogue_revisions,
    max_per_day     integer,
    max_per_week    integer,
    max_per_month   integer,
    term_days       integer,
    mobile_operator text,
    started_at      timestamptz,  -- NULL until consent is first given
    joined_at       timestamptz NOT NULL,
    consented_at    timestamptz NOT NULL,
    active_from     timestamptz NOT NULL,
    paused_until    timestamptz,
    ends_at         timestamptz,  -- of its term, or of the time to confirm
    ended_at        timestamptz,
    end_reason      text,
    withdrawn_at    timestamptz,
    reminded_at     timestamptz,
    reminded_cents  bigint NOT NULL DEFAULT 0,  -- what it had been billed by then
    due_at          timestamptz GENERATED ALWAYS AS (CASE WHEN state <> 'ended' THEN least(
        ends_at, paused_until, CASE state WHEN 'activating' THEN active_from END) END) STORED,
    -- A window shorter than the mobile operators allow.
    CONSTRAINT subscriptions_window CHECK (active_from - joined_at >= interval '90 seconds'),
    -- An end that nobody can explain.
    CONSTRAINT subscriptions_end CHECK (
        (state = 'ended') = (ended_at IS NOT NULL AND end_reason IS NOT NULL))
);
-- Two subscriptions, and so two charges, for one person on one channel.
CREATE UNIQUE INDEX subscriptions_one_live ON subscriptions (subscriber_id, channel)
    WHERE state <> 'ended';
CREATE INDEX subscriptions_by_subscriber ON subscriptions (subscriber_id);
CREATE INDEX subscriptions_audience ON subscriptions (channel, id) WHERE state <> 'ended';
CREATE INDEX subscriptions_due ON subscriptions (due_at) WHERE due_at IS NOT NULL;
CREATE INDEX subscriptions_by_reminder ON subscriptions (channel, coalesce(reminded_at, started_at))
    WHERE state IN ('active', 'paused');

CREATE TABLE subscription_events (
    id              bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    subscription_id bigint NOT NULL REFERENCES subscriptions,
    event           text NOT NULL,
    state           text NOT NULL,
    at              timestamptz NOT NULL,
    message_id      bigint,
    active_from     timestamptz NOT NULL,
    terms           jsonb NOT NULL
);
CREATE INDEX subscription_events_by_subscription ON subscription_events (subscription_id);

CREATE TABLE stops (
    message_id    bigint,  -- NULL: support did it for them
    subscriber_id bigint NOT NULL REFERENCES subscribers,
    shortcode     text NOT NULL,
    channel       text,  -- NULL: everything on the shortcode
    sent_at       timestamptz NOT NULL
);
CREATE INDEX stops_by_subscriber ON stops (subscriber_id);

CREATE TABLE pushes (
    id          bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    channel     text NOT NULL,
    text        text NOT NULL,
    extras      jsonb,  -- what makes it more than a text: see engine/sms/content.py
    price_cents integer NOT NULL CHECK (price_cents >= 0),
    state       text NOT NULL CHECK (
        state IN ('scheduled', 'sending', 'paused', 'done', 'cancelled', 'expired')),
    send_at     timestamptz NOT NULL,
    expires_at  timestamptz NOT NULL,
    fan_out_after bigint DEFAULT 0,  -- the last subscription queued; NULL when all are
    created_at  timestamptz NOT NULL,
    created_by  text NOT NULL
);
CREATE INDEX pushes_open ON pushes (send_at) WHERE state IN ('scheduled', 'sending', 'paused');

-- Everything we send. The queued rows are the outbox.
CREATE TABLE messages (
    id               bigint PRIMARY KEY DEFAULT nextval('message_ids'),
    kind             text NOT NULL CHECK (kind IN ('reply', 'push', 'free')),
    state            text NOT NULL CHECK (state IN (
        'queued', 'sending', 'sent', 'in_doubt', 'delivered', 'failed', 'expired', 'cancelled')),
    reason           text,
    subscriber_id    bigint NOT NULL,
    push_id          bigint,
    subscription_id  bigint,
    gateway          text,  -- it is settled when the message is claimed
    route            text COLLATE "C" NOT NULL DEFAULT '',  -- see engine/catalogue/routing.py
    sender           text,
    text             text,  -- a push's is in `pushes`
    extras           jsonb,
    deliver_at       timestamptz,  -- a free message that the gateway is to hold until then
    price_cents      integer NOT NULL DEFAULT 0 CHECK (price_cents >= 0),
    vat_basis_points integer,  -- only where the service has a rate of its own
    revision         integer,  -- of the catalogue under which it was last claimed
    reference        text COLLATE "C",  -- ours, in the report URL; one for each call
    created_at       timestamptz NOT NULL,
    due_at           timestamptz,
    sent_at          timestamptz,
    settled_at       timestamptz,
    expires_at       timestamptz NOT NULL,  -- queued: too late to send; sent: to wait for a report
    -- A push without consent behind it.
    CONSTRAINT messages_consent CHECK (
        (kind = 'push') = (push_id IS NOT NULL AND subscription_id IS NOT NULL)),
    -- A charge through the route for free messages.
    CONSTRAINT messages_free CHECK (kind <> 'free' OR price_cents = 0),
    -- A charge failing over to another gateway.
    CONSTRAINT messages_unrouted CHECK (route = '' OR price_cents = 0),
    -- A charge that the gateway holds, where STOP cannot recall it.
    CONSTRAINT messages_held CHECK (deliver_at IS NULL OR kind = 'free')
);
-- One push reaching, and so charging, one person twice.
CREATE UNIQUE INDEX messages_once_per_push ON messages (push_id, subscriber_id)
    WHERE push_id IS NOT NULL;
CREATE INDEX messages_by_subscriber ON messages (subscriber_id);
CREATE INDEX messages_by_reference ON messages (reference) WHERE reference IS NOT NULL;
-- By a plain push_id, the planner could choose messages_once_per_push, and sort a whole push.
CREATE INDEX messages_push_queue ON messages (coalesce(push_id, 0), route, due_at, id)
    WHERE state = 'queued' AND kind = 'push';
CREATE INDEX messages_free_queue ON messages (route, due_at, id)
    WHERE state = 'queued' AND kind <> 'push';
-- These look empty to the planner until the moment that they hold a million rows, and it would read
-- one whole to find a single message. The last condition keeps each to the queries that repeat it.
CREATE INDEX messages_unanswered ON messages (state, sent_at)
    WHERE state IN ('sending', 'in_doubt') AND sent_at > '-infinity';
CREATE INDEX messages_unsent ON messages (expires_at)
    WHERE state = 'queued' AND expires_at > '-infinity';
CREATE INDEX messages_awaiting_report ON messages (expires_at)
    WHERE state IN ('sent', 'in_doubt') AND expires_at > '-infinity';

-- The gateway's ids for a message: one, or one for each part.
CREATE TABLE message_parts (
    message_id bigint NOT NULL,
    part       smallint NOT NULL,
    gateway    text NOT NULL,
    gateway_id text COLLATE "C",  -- a digest once erased: it may contain the number
    spelling   text,  -- as the gateway wrote the id, where we match by a plainer form
    reference  text COLLATE "C",  -- only where the id may be that of any message of this call
    msisdn     text,  -- only where the gateway read the number differently
    PRIMARY KEY (message_id, part)
);
CREATE INDEX message_parts_by_gateway_id ON message_parts (gateway_id);

CREATE TABLE delivery_reports (
    id          bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    gateway     text NOT NULL,
    gateway_id  text COLLATE "C",
    msisdn      text,
    status      text NOT NULL CHECK (status IN ('pending', 'delivered', 'failed')),
    reason      text,
    reported_at timestamptz,
    raw         bytea NOT NULL,
    received_at timestamptz NOT NULL,
    message_id  bigint  -- NULL: parked until a send's answer names its id
);
CREATE INDEX delivery_reports_by_message ON delivery_reports (message_id)
    WHERE message_id IS NOT NULL;
CREATE INDEX delivery_reports_parked ON delivery_reports (gateway_id) WHERE message_id IS NULL;
CREATE INDEX delivery_reports_parked_lately ON delivery_reports (received_at)
    WHERE message_id IS NULL AND received_at > '-infinity';

-- billing/ledger.py explains the chain. An entry is named by its message and step.
CREATE TABLE ledger_entries (
    id                 bigint GENERATED ALWAYS AS IDENTITY,  -- the order of writing
    message_id         bigint NOT NULL,
    step               integer NOT NULL CHECK (step >= 0),
    adjusts_step       integer GENERATED ALWAYS AS (nullif(step - 1, -1)) STORED,
    state              text NOT NULL CHECK (
        state IN ('pending', 'billed', 'failed', 'expired', 'refunded')),
    quantity           smallint NOT NULL,
    price_cents        integer NOT NULL CHECK (price_cents > 0),
    vat_basis_points   integer NOT NULL CHECK (vat_basis_points >= 0),
    own_vat            boolean NOT NULL,
    subscriber_id      bigint NOT NULL,
    billing_type       text NOT NULL CHECK (billing_type IN ('mo', 'reply', 'push')),
    shortcode          text NOT NULL,
    service            text,
    mobile_operator    text,
    occurred_at        timestamptz NOT NULL,
    recorded_at        timestamptz NOT NULL,
    day                date NOT NULL,  -- where it belongs
    posting_day        date NOT NULL,  -- the same, unless that month had been closed
    adjusts_month      date GENERATED ALWAYS AS (
        CASE WHEN posting_day <> day THEN day - extract(day FROM day)::integer + 1 END) STORED,
    posting_month      date GENERATED ALWAYS AS (
        posting_day - extract(day FROM posting_day)::integer + 1) STORED,
    limit_day          date NOT NULL,
    limit_month        date GENERATED ALWAYS AS (
        limit_day - extract(day FROM limit_day)::integer + 1) STORED,
    reason             text,
    delivery_report_id bigint,
    refund_cents       integer,
    -- A step being taken twice, by a retry or by a second node.
    CONSTRAINT ledger_entries_once PRIMARY KEY (message_id, step),
    -- A charge standing in two states at once.
    CONSTRAINT ledger_entries_alternate CHECK (state = 'refunded' OR quantity = 1 - 2 * (step % 2)),
    -- A refund of nothing, or of more than the price.
    CONSTRAINT ledger_entries_refund CHECK (
        (state = 'refunded') = coalesce(refund_cents BETWEEN 1 AND price_cents, false))
);
CREATE INDEX ledger_entries_by_limit ON ledger_entries (subscriber_id, limit_month);
CREATE INDEX ledger_entries_by_day ON ledger_entries (posting_day);

-- The hot paths hand over arrays of rows, which cost far less to encode than an array a column.
CREATE TYPE new_ledger_entry AS (
    message_id bigint, step integer, state text, quantity smallint, price_cents integer,
    vat_basis_points integer, own_vat boolean, subscriber_id bigint, billing_type text,
    shortcode text, service text, mobile_operator text, occurred_at timestamptz,
    recorded_at timestamptz, day date, limit_day date, reason text, delivery_report_id bigint,
    refund_cents integer
);
CREATE TYPE new_report AS (
    gateway text, id text, msisdn text, status text, reason text, reported_at timestamptz,
    raw bytea, message_id bigint
);
CREATE TYPE new_ending AS (id bigint, state text, reason text, at timestamptz);
CREATE TYPE new_part AS (
    message_id bigint, part smallint, gateway_id text, spelling text, msisdn text, reference text
);
CREATE TYPE new_exchange AS (
    id bigint, gateway text, gateway_id text, retry_key bytea, fingerprint bytea,
    subscriber_id bigint, shortcode text, text text, raw bytea, mobile_operator text,
    sent_at timestamptz, billing text, outcome text, service text, reply_id bigint, reply text,
    extras jsonb, price_cents integer, vat_basis_points integer, reference text,
    wait_minutes integer, route text
);

CREATE FUNCTION refuse_change() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    RAISE EXCEPTION '% is append-only', TG_TABLE_NAME USING ERRCODE = 'restrict_violation';
END $$;

-- History being rewritten.
CREATE TRIGGER append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON ledger_entries
    FOR EACH STATEMENT EXECUTE FUNCTION refuse_change();
CREATE TRIGGER append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON subscription_events
    FOR EACH STATEMENT EXECUTE FUNCTION refuse_change();
CREATE TRIGGER append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON catalogue_revisions
    FOR EACH STATEMENT EXECUTE FUNCTION refuse_change();

-- What a person should look at.
CREATE TABLE flags (
    id          bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    kind        text NOT NULL,
    subject     text NOT NULL,  -- such as 'message 12' or 'delivery report 7'
    message_id  bigint,
    detail      text NOT NULL,
    raised_at   timestamptz NOT NULL,
    resolved_at timestamptz
);
-- One trouble being listed again and again.
CREATE UNIQUE INDEX flags_once ON flags (kind, subject) WHERE resolved_at IS NULL;
CREATE INDEX flags_by_message ON flags (message_id) WHERE message_id IS NOT NULL;

CREATE TABLE pauses (
    gateway  text NOT NULL,
    service  text,  -- NULL: the whole gateway
    reason   text NOT NULL,
    since    timestamptz NOT NULL,
    probes   integer NOT NULL DEFAULT 0,
    probe_at timestamptz NOT NULL,
    UNIQUE NULLS NOT DISTINCT (gateway, service)
);

-- While it has a row, nothing is sent through any gateway.
CREATE TABLE sending_hold (
    only_row boolean PRIMARY KEY DEFAULT true CHECK (only_row),
    since    timestamptz NOT NULL,
    reason   text NOT NULL
);

CREATE TABLE gateway_balances (
    gateway text PRIMARY KEY,
    credits numeric NOT NULL,
    seen_at timestamptz NOT NULL
);

-- When any node could last take callbacks, and when they came back from the last outage.
CREATE TABLE presence (
    only_row    boolean PRIMARY KEY DEFAULT true CHECK (only_row),
    seen_at     timestamptz NOT NULL,
    returned_at timestamptz
);

CREATE TABLE idempotency_keys (
    scope       text NOT NULL,
    key         text NOT NULL,
    fingerprint bytea NOT NULL,
    result_id   bigint,
    created_at  timestamptz NOT NULL,
    -- A repeated request sending a second time.
    PRIMARY KEY (scope, key)
);
