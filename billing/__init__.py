"""Money: VAT, the charge decision, the ledger and its reports."""
