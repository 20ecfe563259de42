"""Small tables that every part uses: subscribers, flags, events and idempotency keys; paging."""
