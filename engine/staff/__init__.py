"""Those who run the service: their roles, tokens and sign-ins, and what they changed."""
