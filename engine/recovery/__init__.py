"""Carrying on after the database has failed over to a standby, which may have been behind.

A standby that lacks the last seconds has forgotten STOPs that we answered, and shows messages as
queued that we have sent and charged. So nothing is sent until we know whether anything was lost:

1. The first transaction on the new primary sees that its timeline has changed. It records the
   failover with the commit marks that survived, and stops sending (`database.timeline`).
2. Each node compares those marks with the ones that it remembers making (`database.witness`).
3. It enters again the STOPs that are gone, from its spool (`withdrawals`). From its memory it
   writes again the purchases, sent messages and reports that are gone, so that they are billed.
   Reports that have come before their messages were back are then applied (`parked_reports`).
4. `verdict` decides. If nothing was lost, sending goes on by itself. Otherwise, or if that cannot
   be shown, we take the precautions of a restore, and sending waits for a person.

`watch` is the job that does steps 2 to 4. Texts and reports are taken all the while. But a text
that was sent before the failover, unless it is a STOP, waits for the verdict: the old primary may
have answered it, and a retry must get that answer once it has been written back.
"""
