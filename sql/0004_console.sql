-- People who sign in, what they change, and what the console reads.

CREATE TABLE users (
    id            bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    name          text NOT NULL UNIQUE,
    role          text NOT NULL CHECK (role IN ('admin', 'operator', 'finance', 'support')),
    password_hash text NOT NULL,
    created_at    timestamptz NOT NULL
);

CREATE TABLE sign_ins (
    id         bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    digest     bytea NOT NULL UNIQUE,
    user_id    bigint NOT NULL REFERENCES users ON DELETE CASCADE,
    address    text NOT NULL,
    created_at timestamptz NOT NULL,
    expires_at timestamptz NOT NULL
);

-- Attempts that have not succeeded, by a digest of the name tried and by address.
CREATE TABLE sign_in_attempts (
    key   text PRIMARY KEY,
    count integer NOT NULL,
    since timestamptz NOT NULL
);

CREATE TABLE audit_log (
    id      bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    at      timestamptz NOT NULL,
    actor   text NOT NULL,
    action  text NOT NULL,
    subject text NOT NULL  -- never a phone number, which must be erasable
);
-- Someone covering their tracks.
CREATE TRIGGER append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON audit_log
    FOR EACH STATEMENT EXECUTE FUNCTION refuse_change();

-- The overview's figures, once they are too slow to work out for each look.
CREATE TABLE overview (
    only_row boolean PRIMARY KEY DEFAULT true CHECK (only_row),
    figures  jsonb NOT NULL,
    taken_at timestamptz NOT NULL,
    seconds  real NOT NULL
);

CREATE INDEX subscribers_blocked ON subscribers (id) WHERE blocked_at IS NOT NULL;
