-- The audit log is filtered by who acted and by what they did, and read in the order of writing.
CREATE INDEX audit_log_by_actor ON audit_log (actor, id);
CREATE INDEX audit_log_by_action ON audit_log (action, id);
