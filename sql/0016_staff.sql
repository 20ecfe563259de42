-- Forms that are safe to send twice, and safer signing in.

-- Both columns of bytes come from a key that only the form has, so neither can be read here.
CREATE TABLE sent_forms (
    -- A form sent twice acting twice.
    digest  bytea PRIMARY KEY,
    sent_at timestamptz NOT NULL,
    answer  bytea  -- null while it is being carried out, and empty if that broke off
);
