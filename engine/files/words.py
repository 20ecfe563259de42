"""Words that any kind of table may have, in Finnish, Swedish, Estonian and English.

A pattern for a heading or a status is matched against its folded form: see `tables.heading`.
"""

import re

from engine.files.tables import Row, heading

# Headings of phone numbers, the likeliest first.
MOBILE_HEADING = (
    r"msisdn|(mobile|cell|cellular|gsm)(phone)?(number|no|nr|numero)?|"
    r"(matkapuhelin|matkapuh|kännykkä|mobiili)(numero|nro)?|"
    r"mobil(telefon)?(nummer|nr)?|mobiil(i|telefon|telefoni)?(number|nr)?"
)
PHONE_HEADING = (
    r"(tele)?phone(number|no|nr)?|tel(no|nr)?|puh(elin|elimen)?(numero|nro)?|"
    r"telefoni?(nummer|number|nr)?|(tilaajan|asiakkaan|liittymä|liittymän)(numero|puhelin)|"
    r"(subscriber|customer)(phone|msisdn)|subscribernumber"
)
NUMBERED_HEADING = rf"({MOBILE_HEADING}|{PHONE_HEADING})\d"  # as in `Puhelin 2`
VAGUE_NUMBER_HEADING = r"numbers?|numerot?|nummer|subscriber|tilaaja|abonnent|tellija"
# Google's `Phone 1 - Value`, and Outlook's `Business Phone 2`.
CONTACT_HEADING = (
    r"phone\d+value|(business|home|other|primary|car|work|mobile)phone\d?|"
    r"(työ|koti|muu)puhelin\d?|(arbets|hem)telefon\d?|telefon(arbete|hem)\d?|(töö|kodu)telefon\d?"
)

_YES = re.compile(
    r"y|yes|true|1|x|ok|on|k|kyllä|kylla|joo|tosi|j|ja|sant|jah|tõene|"
    r"given|granted|agreed|accepted|optedin|optin|annettu|hyväksytty|godkänt|antud|nõus"
)
_NO = re.compile(r"n|no|false|0|off|e|ei|epätosi|nej|falskt|väär|none|null|na")

_TOTAL = (
    r"(?:grand |sub[- ]?|väli|kokonais|loppu|del|total|slut|vahe|kogu|kaikki )?"
    r"(?:totals?|totalt|sum|summa|yhteensä|yhteensa|yht|kaikkiaan|sammanlagt|kokku)"
)
_ONLY_TOTAL = re.compile(rf"(?i)\W*{_TOTAL}(?: {_TOTAL})?(?:\W+(?:eur|kpl|st|tk))?\W*")
_WITH_TOTAL = re.compile(rf"(?i)^\W*{_TOTAL}(?![\w-])|\s{_TOTAL}\b[\W\d]*$")

_MONTH_NAMES = (
    "january jan tammikuu tammikuuta januari jaanuar",
    "february feb helmikuu helmikuuta februari veebruar",
    "march mar maaliskuu maaliskuuta mars märts",
    "april apr huhtikuu huhtikuuta aprill",
    "may toukokuu toukokuuta maj mai",
    "june jun kesäkuu kesäkuuta juni juuni",
    "july jul heinäkuu heinäkuuta juli juuli",
    "august aug elokuu elokuuta augusti",
    "september sep sept syyskuu syyskuuta",
    "october oct lokakuu lokakuuta oktober okt oktoober",
    "november nov marraskuu marraskuuta",
    "december dec joulukuu joulukuuta detsember dets",
)
MONTHS = {name: month for month, names in enumerate(_MONTH_NAMES, 1) for name in names.split()}


def says_yes(text: str) -> bool:
    return text in ("✓", "✔", "☑") or bool(_YES.fullmatch(heading(text)))


def says_no(text: str) -> bool:
    return text in ("-", "–", "—", "☐") or bool(_NO.fullmatch(heading(text)))


def is_total_word(text: str) -> bool:
    """Tells whether the cell says `Total` and no more."""
    return bool(_ONLY_TOTAL.fullmatch(text[:100]))


def beside_total_word(label: str) -> str:
    """Gives what a label says besides `Total`, such as `Elisa` of `Total: Elisa`."""
    return _WITH_TOTAL.sub("", label[:100]).strip(" :,.-–()")


def total_label(row: Row) -> str | None:
    """Gives the cell that may make the row a total. `Total Fitness` is one, so look further."""
    texts = (cell[:100] for cell in row.cells if isinstance(cell, str) and not cell.isdecimal())
    return next((text for text in texts if _WITH_TOTAL.search(text)), None)
