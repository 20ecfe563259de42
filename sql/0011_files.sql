-- What we have been told about files, and how far each long import has got.

-- It holds for every later file of this kind that has the same headings.
CREATE TABLE file_lessons (
    kind     text NOT NULL,
    digest   bytea NOT NULL,   -- of the headings, which may be too long for an index
    headings text[] NOT NULL,
    columns  jsonb NOT NULL,   -- a meaning for each heading
    statuses jsonb NOT NULL,   -- a meaning for each status
    PRIMARY KEY (kind, digest)
);

-- statement_layouts has a heading for each meaning. It stays for the nodes of a rolling upgrade.
INSERT INTO file_lessons
SELECT 'statement', sha256(convert_to(rtrim(array_to_string(headings, ' ')), 'UTF8')), headings,
       (SELECT coalesce(jsonb_object_agg(value, key), '{}') FROM jsonb_each_text(columns)), '{}'
FROM statement_layouts
ON CONFLICT DO NOTHING;

-- A row is there only while its import runs, so that any node can tell of it.
CREATE TABLE running_imports (
    id         uuid PRIMARY KEY,
    kind       text NOT NULL,
    started_by text NOT NULL,
    stage      text NOT NULL,
    done       bigint NOT NULL,
    total      bigint NOT NULL,
    updated_at timestamptz NOT NULL
);
