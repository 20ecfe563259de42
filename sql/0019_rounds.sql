-- Opening and closing a keyword by hand, and the rounds of a vote. See engine/catalogue/rounds.py.
-- Rows are added only while no other transaction runs, so the largest id tells whether any is new.
CREATE TABLE keyword_events (
    id      bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    keyword text NOT NULL,
    kind    text NOT NULL CHECK (kind IN ('opened', 'closed', 'round_begun', 'frozen')),
    round   integer NOT NULL,
    at      timestamptz NOT NULL
);

-- A round's votes never change once it is frozen, and neither does the ledger up to an entry. So
-- its results need no copy. The count is for `piippu verify` to hold them against.
CREATE TABLE frozen_rounds (
    keyword       text NOT NULL,
    round         integer NOT NULL,
    frozen_at     timestamptz NOT NULL,
    frozen_by     text NOT NULL,
    last_entry_id bigint NOT NULL,
    options       text[] NOT NULL,
    votes         bigint NOT NULL,
    PRIMARY KEY (keyword, round)
);

CREATE TABLE draws (
    id            bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    keyword       text NOT NULL,
    round         integer NOT NULL,
    seed          text NOT NULL,
    is_seed_given boolean NOT NULL,
    entry_per     text NOT NULL CHECK (entry_per IN ('person', 'text')),
    billed_only   boolean NOT NULL,
    right_answers text[] NOT NULL,  -- empty: every answer takes part
    entries       bigint NOT NULL,
    winners       bigint[] NOT NULL,  -- the texts, the first prize first
    drawn_at      timestamptz NOT NULL,
    drawn_by      text NOT NULL,
    -- A draw among entries that could still change.
    FOREIGN KEY (keyword, round) REFERENCES frozen_rounds
);

-- A result or a draw being rewritten.
CREATE TRIGGER append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON frozen_rounds
    FOR EACH STATEMENT EXECUTE FUNCTION refuse_change();
CREATE TRIGGER append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON draws
    FOR EACH STATEMENT EXECUTE FUNCTION refuse_change();
