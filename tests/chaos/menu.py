"""What `catalogue.toml` sells, as someone with a phone knows it. The crowd and judge share it."""

from datetime import UTC, datetime, timedelta

WEATHER, WEATHER_CENTS = "SÄÄ", 200
VOTE = "ÄÄNI"  # the mobile operator bills the text itself
QUOTE, QUOTE_CENTS = "PÖRSSI", 95  # live content, whose server may name a lower price
GAME, GAME_OK, GAME_CENTS = "PELI", "PELI OK", 300

CHANNELS = {"HORO": 95, "NEWS": 50, "STARS": 50}  # a push's text begins with its channel's word
ORDERED_CHANNELS = ("HORO", "NEWS")  # the operator orders their pushes
SCHEDULED_CHANNEL = "STARS"  # it is joined with an OK, and a schedule pushes to it
WINDOW = timedelta(seconds=90)

# How our replies begin.
FORECAST, GAME_CODE, ERROR, OVER_LIMIT = "Weather", "Your game", "Error.", "Over the limit."
WELCOME, QUESTION = "Welcome to {}", "Question: {}"

MONTHS = OLD_MONTH, NEW_MONTH = "2026-12", "2027-01"
TURN_OF_MONTH = datetime(2026, 12, 31, 22, tzinfo=UTC)  # midnight in Helsinki


def shortcode_for(text):
    return {VOTE: "16232", QUOTE: "16234", GAME: "16234", GAME_OK: "16234"}.get(text, "16233")


def months_between(first, last):
    """Those in which something can have happened, if it happened between these two moments."""
    if last < TURN_OF_MONTH:
        return (OLD_MONTH,)
    return (NEW_MONTH,) if first >= TURN_OF_MONTH else MONTHS
