-- A queue goes in the order of coalesce(place, id). Reordering keeps within the numbers that
-- are in use, so a text that is added later always comes last.
ALTER TABLE prepared_texts ADD place bigint;
DROP INDEX prepared_texts_in_order;
CREATE INDEX prepared_texts_in_order ON prepared_texts (schedule, coalesce(place, id));

-- A service's subscribers, votes and codes, once they are too slow to count for each look.
CREATE TABLE service_counts (
    section  text NOT NULL,
    name     text NOT NULL,
    figures  jsonb NOT NULL,
    taken_at timestamptz NOT NULL,
    seconds  double precision NOT NULL,  -- how long the counting took
    PRIMARY KEY (section, name)
);
