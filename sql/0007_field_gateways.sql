-- Runs of refusals, the parts of long messages, new statuses, and numbers in a national form.

ALTER TABLE pauses
    -- It is not probed until a person says so.
    ADD waits_for_person boolean NOT NULL DEFAULT false,
    -- See engine/outbound/refusals.py.
    ADD is_run_of_refusals boolean NOT NULL DEFAULT false;

ALTER TABLE messages
    -- When it was last refused, and yet kept in the queue.
    ADD refused_at timestamptz,
    -- How many of its parts must be reported delivered. NULL: one report is enough.
    ADD awaited_parts smallint;

-- A status is flagged once, also after the flag has been dismissed.
CREATE INDEX flags_of_unknown_statuses ON flags (subject) WHERE kind = 'unknown_status';

-- The same person's row under the international number. See engine/support/national_numbers.py.
ALTER TABLE subscribers ADD merged_into bigint;
CREATE INDEX subscribers_merged ON subscribers (merged_into) WHERE merged_into IS NOT NULL;

-- Senders that may have been stored in a national form, each with the gateway that last gave it.
CREATE TABLE numbers_to_check (
    subscriber_id bigint PRIMARY KEY,
    gateway       text NOT NULL
);
INSERT INTO numbers_to_check SELECT s.id, latest.gateway FROM subscribers s, LATERAL (
    SELECT gateway FROM inbound_messages WHERE subscriber_id = s.id ORDER BY id DESC LIMIT 1) latest
WHERE s.msisdn !~ '^[1-9][0-9]{10,14}$' OR s.msisdn ~ '^(358|46)0';
