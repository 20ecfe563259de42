-- Messages that go by each subscriber's own clock. See subscriptions/turns.py.

ALTER TABLE subscriptions
    ADD is_monthly boolean NOT NULL DEFAULT false,  -- one of its terms
    ADD turn_at timestamptz NOT NULL DEFAULT '-infinity',  -- when to look at its clock next
    ADD word text;  -- the channel's word that began it
CREATE INDEX subscriptions_by_turn ON subscriptions (channel, turn_at)
    WHERE state IN ('activating', 'active', 'paused') AND turn_at < 'infinity';

-- A day's messages for one month or one step share a push, to which they are added as they fall due.
ALTER TABLE pushes
    ADD month date,
    ADD step integer,
    ADD added_at timestamptz;

-- Nothing is billed for this month, or for any before it.
CREATE TABLE skips (
    subscription_id bigint NOT NULL,
    month           date NOT NULL,
    asked_at        timestamptz NOT NULL,
    recorded_at     timestamptz NOT NULL,
    message_id      bigint,  -- NULL: support did it for them
    PRIMARY KEY (subscription_id, month)
);

-- After a restore or a failover, whatever was due by this time may have been sent already.
CREATE TABLE turns_passed (
    only_row boolean PRIMARY KEY DEFAULT true CHECK (only_row),
    through  timestamptz NOT NULL
);
