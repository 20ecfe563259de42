"""Who agreed to what: the state machine, consent and eligibility."""
