"""The columns that a list of subscribers may have, and those that it must not have unnoticed."""

import re
from functools import partial

from engine.errors import phrase
from engine.files import words
from engine.files.cells import is_figure, is_money
from engine.files.layout import Form, Meaning, Suspicion, Table
from engine.files.tables import Row
from engine.imports import number_columns

_WHEN = r"(date|day|time|timestamp|on|at|päivä|päivämäärä|pvm|aika|datum|dag|kuupäev|kp|aeg)"
_DAY = (
    rf"(consent|consented|optin|optedin){_WHEN}|dateofconsent|"
    rf"(suostumus|suostumuksen|lupa|luvan|samtyckes?|nõusoleku){_WHEN}|datumförsamtycke",
    r"consent",
    r"date|joined|päivämäärä|päivä|pvm|datum|kuupäev",
    rf"(join|signup|subscribed|subscription|liittymis|tilaus|anmälnings|liitumise){_WHEN}|liittynyt",
    r"suostumus|samtycke|nõusolek|timestamp|aikaleima|tidsstämpel|ajatempel",
)
_SOURCE = (
    r"(consent|optin)source|sourceofconsent",
    r"source|lähde|källa|allikas",
    r"(suostumuksen|suostumus)lähde|samtyckeskälla|nõusolekuallikas",
)
_AGREED = r"(agreed|sovittu|hyväksytty|avtalat|överenskommet|kokkulepitud)"
_PRICE = r"(price|hinta|pris|hind)"
_UNIT = r"(eur|euroa|euro|e)?(viesti|message|sms|kpl)?(inclvat|sisalv|inklmoms)?"
_CONSENT = (
    r"(sms|marketing|markkinointi|tekstiviesti|suoramarkkinointi)?"
    r"(consent|consented|optin|optedin|permission|suostumus|lupa|samtycke|nõusolek)"
    r"(given|annettu)?|subscribed|active|aktiivinen|aktiv|aktiivne|voimassa"
)
_LEFT = (
    r"cancell?ed|unsubscribed|optout|optedout|stop|stopped|blocked|removed|deleted|ended|"
    r"peruttu|peruutettu|lopetettu|lopettanut|irtisanottu|poistettu|estetty|päättynyt|"
    r"avslutad|avregistrerad|uppsagd|avbruten|spärrad|tühistatud|lõpetatud|loobunud"
)
_CANCELLED = (
    rf"(is)?({_LEFT}|cancellation|unsubscribe|peruutus|lopetus){_WHEN}?|"
    r"donot(contact|text|sms)|(sms|markkinointi|suoramarkkinointi)?kielto"
)
_NO_IN_FULL = r"no|false|ei|epätosi|nej|falskt|väär"
_REMARK_AGAINST = re.compile(
    r"\b(cancell?ed|unsubscribed|opted.?out|(do not|don.t) (text|send|contact)|asked .{0,20}stop|"
    r"no (consent|sms|texts|messages)|deceased|wrong number|"
    r"peru(ttu|utettu|nut|i)|lopet(ettu|tanut|ti)|irtisano\w+|kieltä\w+|kielsi|"
    r"ei (lupaa|halua|viestejä|enää|saa (lähettää|laittaa))|älä lähetä|kuollut|väärä numero|"
    r"avslutad|avregistrerad|uppsagd|sagt upp|vill inte|skicka inte|avliden|fel nummer|"
    r"tühistatud|lõpetatud|loobu(nud|s)|ei soovi|mitte saata|surnud|vale number)\b"
)
_STATUSES = {
    "subscribed": r"active|subscribed|confirmed|optedin|ok|aktiivinen|voimassa|tilaaja|tilattu|"
    r"vahvistettu|aktiv|prenumererar|bekräftad|aktiivne|kehtiv|tellitud",
    "left": rf"{_LEFT}|inactive|expired|paused|pending|passiivinen|eiaktiivinen|inaktiv",
}


def _is_no_answer(row: Row, column: int) -> bool:
    return not _is_answer(row, column)


def _is_answer(row: Row, column: int) -> bool:
    return words.says_yes(row.text(column)) or words.says_no(row.text(column))


def _is_answer_or_day(row: Row, column: int) -> bool:
    return _is_answer(row, column) or row.text(column)[0].isdecimal()


def _is_not_yes(table: Table, row: Row, column: int) -> bool:
    return not words.says_yes(row.text(column))


def _is_not_no(table: Table, row: Row, column: int) -> bool:
    return not words.says_no(row.text(column))


def _says_no(table: Table, row: Row, column: int) -> bool:
    return row.text(column).isalpha() and words.says_no(row.text(column))


def _says_no_in_full(table: Table, row: Row, column: int) -> bool:
    """Under any heading. An `N` may be a woman, and `NO` Norway."""
    text = row.text(column)
    is_country = text == "NO" and re.search(r"(?i)country|maa|land|riik", table.names[column])
    return not is_country and bool(re.fullmatch(_NO_IN_FULL, text[:20].lower()))


def _is_filled(table: Table, row: Row, column: int) -> bool:
    return True


def _says_left(table: Table, row: Row, column: int) -> bool:
    """A remark such as `peruttu 3.12.` can be in a column of any name, but `Stop Street` too."""
    text = row.text(column)[:300].lower()
    return bool(re.fullmatch(rf"({_LEFT})[\W\d]*", text) or _REMARK_AGAINST.search(text))


def _is_other_price(table: Table, row: Row, column: int, *, needs_cents: bool) -> bool:
    cell = row.cell(column)
    is_price = is_money(cell) or (not needs_cents and bool(re.search(r"\d", row.text(column))))
    return is_price and cell != row.cell(table.column("price"))


def _is_unpriced_money(table: Table, row: Row, column: int) -> bool:
    has_no_price = not table.has("price", "price_cents")
    return has_no_price and is_figure(row.cell(column)) and "€" in row.text(column)


def form(country: str, *, is_paid: bool) -> Form:
    suspicions = [
        *number_columns.suspicions(country),
        Suspicion(
            r"cancel|unsubscr|optout|optedout|withdr|revok|donot|peru[tu]|lopet|irtisano|kielto|"
            r"kieltäy|päättynyt|^(ei|no|inga|ej|älä)(sms|viest|tekst|text|messag|lähet|mark)|"
            r"avslut|avreg|uppsag|återkall|tühist|lõpet|loobu",
            _is_not_no,
            phrase("a cancellation"),
            "cancelled",
        ),
        Suspicion(
            r"päätty|enddate|validuntil|voimassaasti|expir",
            _is_not_no,
            phrase("a last day, which may have passed"),
        ),
        Suspicion(
            r"^(saa(ko)?|voi|ok(to|for)|may|can|får|tohib)(lähet|ottaa|text|sms|send|[ck]onta|saat)",
            _is_filled,
            phrase("consent"),
            "consent",
        ),
        Suspicion(
            r"consent|optin|permission|gdpr|suostu|lupa|luvan|samtyck|godkän|nõusol",
            _is_not_yes,
            phrase("consent"),
            "consent",
        ),
        Suspicion(
            r"^$|sms|text|viest|accept|agree|allow|hyväksy|salli|haluan|"
            r"marketing|markkinoi|subscri|tilaa|tilau|prenumer",
            _says_no,
            phrase("consent"),
            "consent",
        ),
        Suspicion("", _says_no_in_full, phrase("consent"), "consent"),
        Suspicion("", _says_left, phrase("a cancellation"), "status"),
    ]
    prices = [
        Suspicion(
            r"price|tariff|cost|fee$|charge|hinta|hinna|maksu$|veloitus|pris|avgift|hind$|tasu$",
            partial(_is_other_price, needs_cents=False),
            phrase("a price"),
            "price",
        ),
        Suspicion(
            r"^$|^eur", partial(_is_other_price, needs_cents=True), phrase("a price"), "price"
        ),
        Suspicion("", _is_unpriced_money, phrase("a price"), "price"),
    ]
    return Form(
        meanings=[
            number_columns.meaning(country),
            Meaning("day", _DAY, fits=_is_no_answer),
            Meaning("source", _SOURCE),
            Meaning("price_cents", (rf"{_AGREED}?{_PRICE}(cents|snt|senttiä|sentteinä|senti)",)),
            Meaning("price", (_AGREED + _PRICE + _UNIT, _PRICE + _UNIT)),
            Meaning("consent", (_CONSENT,), fits=_is_answer_or_day, also=_CONSENT),
            Meaning("cancelled", (_CANCELLED,), also=_CANCELLED),
            Meaning("status", (r"(subscription|tilauksen)?(status|tila)|olek|staatus",)),
        ],
        is_enough=lambda meanings: "number" in meanings,
        needs=phrase("A list of subscribers needs a column of phone numbers."),
        suspicions=suspicions + prices * is_paid,
        statuses=list(_STATUSES),
    )


def heads_those_who_left(row: Row) -> bool:
    """Tells whether the row is a title such as `Peruneet`, in the middle of a list."""
    texts = row.filled()
    leavers = rf"(?i)\b({_LEFT}|peruneet|perutut|lopettaneet|poistetut|avslutade|loobunud)\b"
    return len(texts) == 1 and bool(re.search(leavers, texts[0][:100]))


def known_status(status: str) -> str | None:
    return next((name for name, known in _STATUSES.items() if re.fullmatch(known, status)), None)
