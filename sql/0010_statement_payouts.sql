-- What a gateway's statement says that it pays us, beside what subscribers were billed.

-- Our share of the line's amount. NULL if the statement has no such column.
ALTER TABLE statement_lines ADD payout_cents bigint;

-- Rows with money that are no traffic, such as a monthly fee. A sum that we are charged is positive.
CREATE TABLE statement_fees (
    statement_id bigint NOT NULL,
    row_number   integer NOT NULL,
    label        text NOT NULL,
    amount_cents bigint NOT NULL,
    PRIMARY KEY (statement_id, row_number)
);
