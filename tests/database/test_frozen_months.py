"""At the upgrade, a month that was closed before is frozen on the revision of its closing."""

import asyncpg

from engine.database.migrate import migrate, migration_files

_HISTORY = """
    INSERT INTO catalogue_revisions VALUES
        (1, '', '2026-09-01', 'x'), (2, '', '2026-11-02', 'x'), (3, '', '2026-11-20', 'x');
    INSERT INTO closed_months VALUES
        ('2026-07-01', '2026-08-01', '2026-08-02', 'x', 'before any catalogue'),
        ('2026-09-01', '2026-12-01', '2026-11-02', 'x', 'at the same moment, but first'),
        ('2026-10-01', '2026-12-01', '2026-11-02', 'x', 'at the same moment, but second'),
        ('2026-11-01', '2026-12-01', '2026-12-02', 'x', 'not in the audit log');
    INSERT INTO audit_log (at, actor, action, subject) VALUES
        (now(), 'x', 'month closed', '2026-07'),
        (now(), 'x', 'catalogue applied', 'revision 1: + keywords.a'),
        (now(), 'x', 'month closed', '2026-09'),
        (now(), 'x', 'catalogue applied', 'revision 2: '),
        (now(), 'x', 'month closed', '2026-10');
"""


async def test_each_gets_its_own_revision_and_keeps_its_checksum(empty_database_url):
    await migrate(empty_database_url, [f for f in migration_files() if f.name < "0012"])
    sql = await asyncpg.connect(empty_database_url)
    await sql.execute(_HISTORY)
    await migrate(empty_database_url)
    rows = await sql.fetch("SELECT revision, checksum FROM closed_months ORDER BY month")
    await sql.close()
    assert list(map(tuple, rows)) == [
        (0, "before any catalogue"),
        (1, "at the same moment, but first"),
        (2, "at the same moment, but second"),
        (3, "not in the audit log"),
    ]
