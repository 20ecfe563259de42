"""The files that people bring and take away: text, CSV and spreadsheets. No database."""
