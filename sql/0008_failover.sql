-- Noticing a failover, and finding out whether it lost anything. engine/recovery explains how.

-- PostgreSQL starts a new timeline whenever a standby is promoted or a copy is recovered.
-- NULL where it will not tell: on a standby, and on services that have no timelines.
CREATE FUNCTION current_timeline() RETURNS text LANGUAGE plpgsql AS $$
BEGIN
    RETURN left(pg_walfile_name(pg_current_wal_lsn()), 8);
EXCEPTION WHEN object_not_in_prerequisite_state OR feature_not_supported OR insufficient_privilege
    THEN RETURN NULL;
END $$;

-- It differs after pg_upgrade or pg_restore, whose new timeline is no failover.
CREATE FUNCTION current_cluster() RETURNS bigint LANGUAGE plpgsql AS $$
BEGIN
    RETURN (pg_control_system()).system_identifier;
EXCEPTION WHEN feature_not_supported OR insufficient_privilege THEN RETURN NULL;
END $$;

-- Where this database was when we last looked.
CREATE TABLE timeline (
    only_row        boolean PRIMARY KEY DEFAULT true CHECK (only_row),
    cluster         bigint,
    id              text,
    epoch           bigint NOT NULL DEFAULT 0,  -- the id of the latest failover
    is_undecided    boolean NOT NULL DEFAULT false,  -- nothing is sent meanwhile
    is_synchronous  boolean NOT NULL DEFAULT false,  -- every standby has every commit
    has_had_standby boolean NOT NULL DEFAULT false
);
INSERT INTO timeline (cluster, id) VALUES (current_cluster(), current_timeline());

-- Whether a process that knows this revision and this state of `timeline` is out of date.
-- Every transaction asks, and as a function the question is planned only once.
CREATE FUNCTION has_news(known_revision integer, known_epoch bigint, known_undecided boolean)
RETURNS boolean LANGUAGE plpgsql AS $$
BEGIN
    RETURN EXISTS (SELECT FROM catalogue_revisions WHERE revision > known_revision) OR EXISTS (
        SELECT FROM timeline
        WHERE id <> current_timeline() OR (epoch, is_undecided) <> (known_epoch, known_undecided));
END $$;

-- A row for each commit of the last minutes whose loss would matter. Its writer remembers it.
CREATE TABLE commit_marks (
    token bigint NOT NULL,
    at    timestamptz NOT NULL,
    node  bigint  -- NULL from a command, which is gone before anyone could ask it
);

CREATE TABLE failovers (
    id              bigint PRIMARY KEY,
    noticed_at      timestamptz NOT NULL,
    last_mark_at    timestamptz NOT NULL,  -- whatever is lost came after about this
    surviving_marks bigint[] NOT NULL,
    was_synchronous boolean NOT NULL,
    unheard_nodes   bigint[] NOT NULL,  -- they were running, and have not yet said what they miss
    is_witnessed    boolean NOT NULL DEFAULT false,
    lost_until      timestamptz,  -- the latest commit that a node misses
    verdict         text CHECK (verdict IN ('whole', 'lossy')),
    is_resumed      boolean NOT NULL DEFAULT false  -- a person has let sending go on after it
);

-- A report that waited in a node's spool keeps the time at which it came.
ALTER TYPE new_report ADD ATTRIBUTE received_at timestamptz;

-- Nodes look for new erasures, to take the numbers out of their spools.
CREATE INDEX erasures_by_time ON erasures (erased_at);
