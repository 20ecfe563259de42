-- Setting an installation up, and looking after it, from the console.

-- The links that `piippu serve` has printed for making the first admin.
CREATE TABLE first_admin_links (
    digest     bytea PRIMARY KEY,
    expires_at timestamptz NOT NULL
);

-- A link that outlives the first user, however that user was made.
CREATE FUNCTION end_first_admin_links() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    DELETE FROM first_admin_links;
    RETURN NULL;
END $$;
CREATE TRIGGER ends_links AFTER INSERT ON users
    FOR EACH ROW EXECUTE FUNCTION end_first_admin_links();

-- Encrypted under a key that is not in the database: see engine/runtime/sealing.py.
CREATE TABLE gateway_secrets (
    id      bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    gateway text NOT NULL,  -- it need not be in the catalogue yet
    secret  text NOT NULL CHECK (secret IN ('PASSWORD', 'TOKEN', 'MAIL_PASSWORD')),
    key_id  text NOT NULL,
    sealed  bytea NOT NULL,
    digests bytea[] NOT NULL,  -- of tokens, by which a node without the key knows a report
    set_at  timestamptz NOT NULL,
    -- A node with another key writing over what it cannot read.
    UNIQUE (gateway, secret, key_id)
);

-- The latest run of the doctor, of `verify` and of each gateway's check.
CREATE TABLE checkups (
    subject       text PRIMARY KEY,
    running_until timestamptz,  -- the node that runs it keeps moving this on
    checked_at    timestamptz,
    findings      text
);

-- What `verify` found is evidence, so it is kept with the run's line, where nobody can change it.
ALTER TABLE audit_log ADD findings text;
CREATE INDEX audit_log_findings ON audit_log (id) WHERE findings IS NOT NULL;

-- Each user's or token's make-believe conversation. It has no phone number, and no subscriber.
CREATE TABLE virtual_phones (
    owner               text PRIMARY KEY,
    handset             text NOT NULL DEFAULT '',
    has_tried_a_service boolean NOT NULL DEFAULT false  -- the last step of the set-up
);
