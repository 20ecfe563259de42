-- The books: what a closed month is frozen on, voucher numbers, payments and withdrawn codes.

-- A closed month's journal and payout follow from its entries and one revision of the catalogue.
ALTER TABLE closed_months
    ADD revision integer,  -- 0 if no catalogue had been applied
    -- Whether its adjustments go by the terms of the months that they adjust. They did not in
    -- version 1, whose months must stay as they were reported.
    ADD adjusts_on_earlier_terms boolean NOT NULL DEFAULT false;

-- The audit log has the true order of closing and applying, even if two nodes' clocks differed.
UPDATE closed_months c SET revision = coalesce(
    (SELECT max(substring(subject FROM '^revision ([0-9]+)')::integer) FROM audit_log
     WHERE action = 'catalogue applied' AND id < (
         SELECT min(id) FROM audit_log
         WHERE action = 'month closed' AND subject = to_char(c.month, 'YYYY-MM'))),
    (SELECT max(revision) FROM catalogue_revisions WHERE applied_at <= c.closed_at),
    0);

ALTER TABLE closed_months
    ALTER revision SET NOT NULL,
    ALTER adjusts_on_earlier_terms SET DEFAULT true;
-- A closed month being moved to other terms.
CREATE TRIGGER keeps_its_terms BEFORE UPDATE OF revision, adjusts_on_earlier_terms ON closed_months
    FOR EACH STATEMENT EXECUTE FUNCTION refuse_change();

CREATE TABLE voucher_numbers (
    number           integer PRIMARY KEY,
    month            date NOT NULL,
    vat_basis_points integer NOT NULL,
    adjusts_month    date,
    -- One voucher getting two numbers.
    UNIQUE NULLS NOT DISTINCT (month, vat_basis_points, adjusts_month)
);
-- A number changing between two exports.
CREATE TRIGGER append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON voucher_numbers
    FOR EACH STATEMENT EXECUTE FUNCTION refuse_change();

-- What the gateway has paid us for a month. A negative amount takes back a mistake.
CREATE TABLE payments (
    id           bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    month        date NOT NULL CHECK (extract(day FROM month) = 1),
    paid_on      date NOT NULL,
    amount_cents bigint NOT NULL CHECK (amount_cents <> 0),
    reference    text NOT NULL,
    recorded_at  timestamptz NOT NULL,
    recorded_by  text NOT NULL,
    -- One payment being recorded twice.
    UNIQUE (month, paid_on, amount_cents, reference)
);
-- A payment being changed without a trace.
CREATE TRIGGER append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON payments
    FOR EACH STATEMENT EXECUTE FUNCTION refuse_change();

-- A withdrawn code that nobody has got takes -1 as its message_id, which no message has.
ALTER TABLE codes
    ADD withdrawn_at timestamptz,
    -- A withdrawn code being on sale (NULL), or set aside to go back on sale (0).
    ADD CONSTRAINT withdrawn_is_off_sale CHECK (withdrawn_at IS NULL OR coalesce(message_id, 0) <> 0);
