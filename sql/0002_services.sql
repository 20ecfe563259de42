-- Live content, schedules, confirmations, imports and webhooks.

-- A message whose content is being fetched.
CREATE TABLE leases (
    -- A retry calling the content server again.
    key   bytea PRIMARY KEY,
    until timestamptz NOT NULL
);
CREATE INDEX leases_by_age ON leases (until);

CREATE TABLE confirmations (
    subscriber_id bigint NOT NULL REFERENCES subscribers,
    shortcode     text NOT NULL,
    is_purchase   boolean NOT NULL,
    service       text NOT NULL,
    args          text NOT NULL,
    terms         jsonb NOT NULL,
    asked_at      timestamptz,
    expires_at    timestamptz NOT NULL,
    -- An OK that could mean either of two things.
    PRIMARY KEY (subscriber_id, shortcode)
);
CREATE INDEX confirmations_by_age ON confirmations (expires_at);

CREATE TABLE codes (
    id         bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    pool       text NOT NULL,
    code       text NOT NULL,
    added_at   timestamptz NOT NULL,
    message_id bigint,  -- the incoming message that got it
    -- A code that is imported again being given again.
    UNIQUE (pool, code)
);
CREATE INDEX codes_unused ON codes (pool, id) WHERE message_id IS NULL;

CREATE TABLE votes (
    message_id    bigint PRIMARY KEY,
    keyword       text NOT NULL,
    option        text NOT NULL,
    subscriber_id bigint NOT NULL,
    charge_id     bigint,
    cast_at       timestamptz NOT NULL
);
CREATE INDEX votes_by_keyword ON votes (keyword, cast_at);

CREATE TABLE schedule_cursors (
    schedule text PRIMARY KEY,
    timing   text NOT NULL,  -- a new timing starts afresh, and has no past to catch up on
    through  timestamptz NOT NULL
);

CREATE TABLE schedule_slots (
    schedule text NOT NULL,
    slot_at  timestamptz NOT NULL,
    state    text NOT NULL CHECK (state IN ('fetching', 'sent', 'missed', 'no_content')),
    taken_at timestamptz NOT NULL,
    push_id  bigint REFERENCES pushes,
    -- A slot being sent twice, by two nodes or after a restart.
    PRIMARY KEY (schedule, slot_at)
);
CREATE INDEX schedule_slots_fetching ON schedule_slots (taken_at) WHERE state = 'fetching';

CREATE TABLE prepared_texts (
    id       bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    schedule text NOT NULL,
    text     text NOT NULL,
    added_at timestamptz NOT NULL
);
CREATE INDEX prepared_texts_in_order ON prepared_texts (schedule, id);

CREATE TABLE imports (
    id                bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    channel           text NOT NULL,
    file_name         text NOT NULL,
    file_digest       bytea NOT NULL,
    vendor_registered boolean NOT NULL,
    imported_at       timestamptz NOT NULL,
    imported_by       text NOT NULL
);

CREATE TABLE imported_consents (
    subscription_id bigint PRIMARY KEY REFERENCES subscriptions,
    import_id       bigint NOT NULL REFERENCES imports,
    row_number      integer NOT NULL,
    consented_on    date NOT NULL,
    source          text NOT NULL
);

CREATE TABLE webhook_deliveries (
    id            bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    event_id      uuid NOT NULL DEFAULT gen_random_uuid(),
    webhook       text NOT NULL,
    event         text NOT NULL,
    subscriber_id bigint NOT NULL,
    data          jsonb NOT NULL,
    created_at    timestamptz NOT NULL,
    state         text NOT NULL DEFAULT 'pending' CHECK (
        state IN ('pending', 'delivered', 'failed')),
    tries         integer NOT NULL DEFAULT 0,
    due_at        timestamptz NOT NULL,
    last_error    text
);
CREATE INDEX webhook_deliveries_due ON webhook_deliveries (webhook, due_at, id)
    WHERE state = 'pending';
CREATE INDEX webhook_deliveries_by_webhook ON webhook_deliveries (webhook, id);
CREATE INDEX webhook_deliveries_by_subscriber ON webhook_deliveries (subscriber_id);

-- The key from which this installation's other keys are derived.
CREATE TABLE installation (
    only_row boolean PRIMARY KEY DEFAULT true CHECK (only_row),
    key      bytea NOT NULL
);
INSERT INTO installation (key) VALUES (uuid_send(gen_random_uuid()) || uuid_send(gen_random_uuid()));
