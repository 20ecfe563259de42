-- Forms that are safe to send twice, and safer signing in.

-- Both columns of bytes come from a key that only the form has, so neither can be read here.
CREATE TABLE sent_forms (
    -- A form sent twice acting twice.
    digest  bytea PRIMARY KEY,
    sent_at timestamptz NOT NULL,
    answer  bytea  -- null while it is being carried out, and empty if that broke off
);

-- What was typed in a form that came after its sign-in had ended. Only its browser has the key.
CREATE TABLE drafts (
    digest  bytea PRIMARY KEY,
    user_id bigint NOT NULL REFERENCES users ON DELETE CASCADE,
    kept_at timestamptz NOT NULL,
    sealed  bytea NOT NULL
);

ALTER TABLE users
    ADD language text CHECK (language IN ('en', 'fi')),  -- NULL: the browser's
    ADD totp_secret text,  -- NULL: no second factor
    ADD totp_step bigint NOT NULL DEFAULT 0,  -- of the last code taken; only a later one counts
    ADD recovery_digests bytea[] NOT NULL DEFAULT '{}';

-- While it has a row, a user without a second factor can do nothing but set one up.
CREATE TABLE two_factor_requirement (
    only_row boolean PRIMARY KEY DEFAULT true CHECK (only_row)
);
