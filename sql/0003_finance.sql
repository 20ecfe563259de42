-- Closed months, corrections by hand, statements and privacy.

CREATE TABLE closed_months (
    month     date PRIMARY KEY CHECK (extract(day FROM month) = 1),
    lands_on  date NOT NULL,  -- the first day of the first open month after it
    closed_at timestamptz NOT NULL,
    closed_by text NOT NULL,
    checksum  text  -- NULL until it has been worked out
);
-- A month being opened again.
CREATE TRIGGER stays_closed BEFORE DELETE OR TRUNCATE ON closed_months
    FOR EACH STATEMENT EXECUTE FUNCTION refuse_change();

-- Who made an entry by hand, and why. It is apart from the ledger, so that `why` can be erased.
CREATE TABLE ledger_notes (
    message_id bigint NOT NULL,
    step       integer NOT NULL,
    made_by    text NOT NULL,
    why        text NOT NULL,
    PRIMARY KEY (message_id, step)
);

CREATE TABLE statements (
    id          bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    -- The same statement being imported twice.
    digest      bytea NOT NULL UNIQUE,
    gateway     text,
    first_day   date NOT NULL,
    last_day    date NOT NULL,
    is_itemised boolean NOT NULL,
    imported_at timestamptz NOT NULL,
    imported_by text NOT NULL
);

CREATE TABLE statement_lines (
    statement_id  bigint NOT NULL,
    row_number    integer NOT NULL,
    day           date,
    msisdn        text COLLATE "C",
    gateway_id    text,
    price_cents   integer NOT NULL,
    count         bigint NOT NULL,
    amount_cents  bigint NOT NULL,
    subscriber_id bigint,  -- in place of a number that was erased
    PRIMARY KEY (statement_id, row_number)
);
CREATE INDEX statement_lines_by_number ON statement_lines (msisdn);
CREATE INDEX statement_lines_by_id ON statement_lines (gateway_id);

CREATE TABLE statement_layouts (
    headings text[] NOT NULL,
    columns  jsonb NOT NULL
);

-- What a number had spent before it was erased and came back.
CREATE TABLE carried_spending (
    subscriber_id bigint NOT NULL,
    limit_day     date NOT NULL,
    cents         bigint NOT NULL
);
CREATE INDEX carried_spending_by_subscriber ON carried_spending (subscriber_id);

CREATE FUNCTION number_digest(msisdn text) RETURNS bytea LANGUAGE sql STABLE
    RETURN sha256((SELECT key FROM installation) || convert_to(msisdn, 'UTF8'));

-- A gateway's id may contain the number. In this form it still tells messages apart.
CREATE FUNCTION erased_id(gateway_id text) RETURNS text LANGUAGE sql STABLE
    RETURN 'erased-' || encode(number_digest(gateway_id), 'hex');

-- Erasure being a way round a block, a STOP or a limit.
CREATE FUNCTION inherit_from_erased() RETURNS trigger LANGUAGE plpgsql AS $$
DECLARE
    pair record;
BEGIN
    IF NOT EXISTS (SELECT FROM subscribers WHERE erased_digest IS NOT NULL) THEN
        RETURN NULL;
    END IF;
    FOR pair IN
        SELECT heir.id AS heir, heir.first_seen_at::date - 32 AS since, e.id, e.blocked_at
        FROM enrolled heir, installation, LATERAL (
            SELECT id, blocked_at FROM subscribers
            WHERE erased_digest = sha256(key || convert_to(heir.msisdn, 'UTF8'))
            ORDER BY id DESC LIMIT 1) e
    LOOP
        UPDATE subscribers SET blocked_at = pair.blocked_at WHERE id = pair.heir;
        UPDATE subscribers SET blocked_at = NULL WHERE id = pair.id;
        UPDATE stops SET subscriber_id = pair.heir WHERE subscriber_id = pair.id;
        UPDATE carried_spending SET subscriber_id = pair.heir WHERE subscriber_id = pair.id;
        INSERT INTO carried_spending
        SELECT pair.heir, limit_day, sum(quantity * price_cents) FROM ledger_entries
        WHERE subscriber_id = pair.id AND limit_day >= pair.since
            AND state NOT IN ('failed', 'refunded')
        GROUP BY limit_day;
    END LOOP;
    RETURN NULL;
END $$;
CREATE TRIGGER inherit_from_erased AFTER INSERT ON subscribers
    REFERENCING NEW TABLE AS enrolled FOR EACH STATEMENT EXECUTE FUNCTION inherit_from_erased();

-- How far each retention time has been carried out.
CREATE TABLE retention_cursors (
    what       text PRIMARY KEY,
    through_id bigint NOT NULL
);
