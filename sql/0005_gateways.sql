-- What the free gateways need: polling, long incoming messages, rate limits and recalling.

-- What a gateway handed over, as it came. It is deleted once all of it has been read.
CREATE TABLE handovers (
    id          bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    gateway     text NOT NULL,
    subject     text NOT NULL,
    raw         bytea NOT NULL,
    received_at timestamptz NOT NULL,
    unreadable  text  -- why some of it could not be read; NULL: it waits to be read
);
CREATE INDEX handovers_waiting ON handovers (gateway, id) WHERE unreadable IS NULL;

-- Messages from before this were another system's.
CREATE TABLE polled_numbers (
    gateway text NOT NULL,
    number  text NOT NULL,
    since   timestamptz NOT NULL,
    PRIMARY KEY (gateway, number)
);

-- Parts whose report must be asked for by id.
CREATE TABLE report_polls (
    message_id bigint NOT NULL,
    part       smallint NOT NULL,
    gateway    text NOT NULL,
    sent_at    timestamptz NOT NULL,
    due_at     timestamptz NOT NULL,
    PRIMARY KEY (message_id, part)
);
CREATE INDEX report_polls_due ON report_polls (gateway, due_at);

-- Parts of long incoming messages that are not yet whole.
CREATE TABLE incoming_parts (
    id          bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    gateway     text NOT NULL,
    msisdn      text NOT NULL,
    shortcode   text NOT NULL,
    reference   integer NOT NULL,
    total       integer NOT NULL,
    number      integer NOT NULL,
    alphabet    text NOT NULL,
    data        bytea NOT NULL,
    gateway_id  text,
    raw         bytea NOT NULL,
    sent_at     timestamptz,
    received_at timestamptz NOT NULL
);
CREATE INDEX incoming_parts_by_sender ON incoming_parts (msisdn);

CREATE TABLE seen_parts (
    -- A repeated part starting a message of its own.
    key   bytea PRIMARY KEY,
    until timestamptz NOT NULL
);
CREATE INDEX seen_parts_by_age ON seen_parts (until);

-- What counts against a gateway's rate, and until when.
CREATE TABLE recent_calls (
    gateway text NOT NULL,
    at      timestamptz NOT NULL,
    until   timestamptz NOT NULL,
    parts   integer NOT NULL
);
CREATE INDEX recent_calls_by_age ON recent_calls (gateway, until);

-- Messages that a gateway has, and is to be asked to stop.
CREATE TABLE recalls (
    message_id bigint PRIMARY KEY,
    gateway    text NOT NULL,
    due_at     timestamptz NOT NULL
);
CREATE INDEX recalls_due ON recalls (gateway, due_at);
