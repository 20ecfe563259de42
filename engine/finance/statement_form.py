"""The words of a gateway's statement: its headings, its statuses, and the labels of other rows."""

import re
from collections.abc import Collection

from engine.errors import phrase
from engine.files import words
from engine.files.cells import is_figure, is_money, month_in
from engine.files.choices import IGNORE
from engine.files.layout import Form, Meaning, Suspicion, Table
from engine.files.tables import Row, heading

PRICES, AMOUNTS = ("price_cents", "price", "net_price"), ("amount_cents", "amount", "net_amount")
PAYOUTS = ("payout_cents", "payout", "unit_payout")

_EUROS = r"(eur|euroa|euro|e)?"
_WITH_VAT = rf"{_EUROS}((incl|including|inc|with)vat|sisalv|verollinen|inklmoms|kmga)?(\d+pct)?"
_WITHOUT_VAT = (
    rf"{_EUROS}((excl|excluding|ex|without|netof)vat|(alv|vat|moms)0(pct)?|ilmanalv(ia|a)?|"
    rf"veroton|(exkl|ex|utan)moms|kmta|ilmakm|käibemaksuta){_EUROS}"
)
_PRICE = (
    *("price", "tariff", "unitprice", "charge", "hinta", "hintaluokka", "tariffi", "pris", "hind"),
    r"((end)?user|consumer|retail)price|(yksikkö|kuluttaja|a|à|á|verollinen)hinta|hintakpl|"
    r"(styck|a|à|konsument)pris|prisklass|taxa|ühikuhind|tariif",
)
_AMOUNT = (
    *("amount", "gross", "total", "sum", "summa", "yhteensä", "veloitus", "belopp"),
    r"(total|gross|billed)amount|brutto|totalt|kokku|kogusumma|kokonaissumma|verollinensumma",
)
_ANY_PRICE, _ANY_AMOUNT = "|".join(_PRICE), "|".join(_AMOUNT)
_PAYOUT = (
    r"(net)?payout(amount)?|(our|your|partner|provider|customer|revenue)share|payable|"
    r"(our|your)commission|tilitys(summa|osuus)?|tilitettävä(summa|osuus)?|tilitetään|"
    r"(asiakkaan|palveluntarjoajan|meidän|teidän)(osuus|provisio)|osuutenne|osuutemme|"
    r"provisio(meille|teille|asiakkaalle|tous)|utbetalning|utbetalas|attutbetala|(er|vår)andel|"
    r"ersättning|väljamakse|(teie|meie)osa"
)
_COUNT = (
    *("count", "quantity", "qty", "messages", "kpl", "määrä", "lkm", "viestejä", "antal"),
    r"(message|sms)count|numberofmessages|transactions|pcs|lukumäärä|kappalemäärä|määräkpl|viestit|"
    r"viestimäärä|viestien(määrä|lkm)|tapahtumat|tapahtumia|antal(sms|meddelanden)|st|kogus|arv|tk",
)
_DAY = (
    *("date", "day", "time", "timestamp", "delivered", "päivämäärä", "päivä", "pvm", "aika"),
    "datum",
    r"datetime|(delivery|billing|charge|sent)(date|time)|(delivered|sent|billed)at|aikaleima|"
    r"(toimitus|lähetys|tapahtuma)(aika|päivä)|tid|tidpunkt|dag|kuupäev|aeg",
)
_ID = (
    *("dlrid", "messageid", "deliveryid", "gatewayid", "id", "tunniste", "viestitunniste"),
    r"msgid|smsid|viestin(tunniste|id)|meddelandeid|sõnumiid",
)
VAGUE_IDS = ("id", "tunniste")

_BILLED = (
    r"delivered|delivrd|billed|charged|ok|success|successful|paid|(no|without)errors?|"
    r"toimitettu|veloitettu|laskutettu|onnistui|onnistunut|eivirhettä|"
    r"levererad|levererat|debiterad|debiterat|fakturerad|edastatud|kohaletoimetatud|arveldatud"
)
_NOT_BILLED = (
    r"(?!no(?!tif|credit|balance)|without|zero|ei).*(failed|cancelled|expired|error)|"
    r".*(epäonnistui|epäonnistunut)|undeliv(ered|erable)?|rejectd|rejected|deleted|canceled|failure|"
    r"(not|un)(delivered|billed|charged)|ei(toimitettu|veloitettu|laskutettu)|hylätty|vanhentunut|"
    r"peruttu|virhe|misslyckad(es)?|ej(levererad|levererat|debiterad)|avvisad|ebaõnnestu(s|nud)|"
    r"aegunud"
)

# The labels of rows that have money in them and are no traffic.
CREDIT = re.compile(
    r"(?i)hyvity[sk]|hyvitett|palautu[sk]|\b(refunds?|refunded|credit ?notes?|chargebacks?)\b|"
    r"^credits?$|kreditering|kreditnota|återbetalning|kreeditarve|tagastus|tagasimakse"
)
FEE = re.compile(
    r"(?i)(kuukausi|kk-?|avaus|palvelu|numero|ylläpito|perus|yhteys|käsittely|laskutus|liittymä)"
    r"maksu|laskutuslisä|vuokra\b|\bkulut\b|\bfees?\b|\brent(al)?\b|avgift|hyra\b|"
    r"(kuu|teenus|liitumis|haldus)tasu"
)
MAY_BE_FEE = re.compile(r"(?i)maksu|kulu|fee|cost|avgift|kostnad|tasu")
PAYABLE = re.compile(
    r"(?i)payable|to be paid|maksettava|maksetaan|tilitettävä|tilitetään|utbetala|väljamakse"
)
VAT = re.compile(r"(?i)\b(vat|alv|moms|km|tax|arvonlisävero|käibemaks)")
# A heading over sums, in a table whose other columns we do not know.
MONEY_HEADING = re.compile(
    rf"({_ANY_PRICE}|{_ANY_AMOUNT}|maksu|kulut|fee|cost|avgift|tasu)?{_EUROS}"
)
WITH_VAT = re.compile(r"(?i)\b(incl|inc\b|with\b|sis\b|sisältää|inkl|verollinen|km-ga)")
WITHOUT_VAT = re.compile(r"(?i)\b(excl|ex\b|without|veroton|ilman|exkl|utan|km-ta|alv\.? ?0)")
_DERIVED = re.compile(
    r"vat|alv|moms|km|net|netto|tax|arvonlisävero\w*|veroton|käibemaks\w*|payout|payable|paid|"
    r"tilitettävä\w*|tilitetään|tilitys|maksettava\w*|maksetaan|utbetal\w*|väljamakse|"
    r"provision?|commission|komissio|share|osuus|osuutenne|andel"
)
_BESIDE_DERIVED = re.compile(
    r"eur|amount|sum|summa|belopp|of|which|to|be|you|your|our|revenue|operator|gateway|s|excl|"
    r"excluding|ex|without|incl|josta|ilman|sis|n|a|ia|teille|hinta|myynti|operaattorin|asiakkaan|"
    r"palveluntarjoajan|varav|att|er|exkl|utan|ta|ilma|sh"
)


def is_derived(label: str) -> bool:
    """Tells whether it names only the VAT, a commission or the payout, which add no traffic."""
    parts = re.findall(r"[^\W\d_]+", label[:200].lower())
    telling = [x for x in parts if not (_BESIDE_DERIVED.fullmatch(x) or words.is_total_word(x))]
    return bool(telling) and all(map(_DERIVED.fullmatch, telling))


def known_status(status: str) -> str | None:
    if re.fullmatch(_BILLED, status):
        return "billed"
    return "unbilled" if re.fullmatch(_NOT_BILLED, status) else None


def is_itemised(meanings: Collection[str]) -> bool:
    return "id" in meanings or ("number" in meanings and "day" in meanings)


def _is_enough(meanings: Collection[str]) -> bool:
    has_money = any(each in meanings for each in (*PRICES, *AMOUNTS))
    return has_money and (is_itemised(meanings) or "count" in meanings)


def _is_subscriber(row: Row, column: int) -> bool:
    """A shortcode is not, nor is a number whose end is masked. A ruined one is, to be refused."""
    text = row.text(column)[:40].lower()
    return "e+" in text or (sum(map(str.isdecimal, text)) >= 7 and not re.search(r"[x*]{2}", text))


def _is_figure(row: Row, column: int) -> bool:
    return is_figure(row.cell(column))


def _may_be_a_day(row: Row, column: int) -> bool:
    """`Delivered` may as well have a yes or a count."""
    text = row.text(column)
    return not text.isalpha() and not (text.isdecimal() and len(text) < 5)


def _is_month(row: Row, column: int) -> bool:
    return month_in(row.cell(column)) is not None


def _has_money(table: Table, row: Row, column: int) -> bool:
    cell = row.cell(column)
    return is_money(cell) or (is_figure(cell) and bool(re.search("[1-9]", row.text(column))))


def _has_money_or_yes(table: Table, row: Row, column: int) -> bool:
    return _has_money(table, row, column) or words.says_yes(row.text(column))


def _says_unbilled(table: Table, row: Row, column: int) -> bool:
    return known_status(heading(row.text(column))) == "unbilled"


def _says_no(table: Table, row: Row, column: int) -> bool:
    return words.says_no(row.text(column)) or _says_unbilled(table, row, column)


def _is_unread_count(table: Table, row: Row, column: int) -> bool:
    is_needed = not table.has("count", *AMOUNTS)
    return is_needed and row.text(column).isdecimal() and row.text(column) != "1"


def _is_other_count(table: Table, row: Row, column: int) -> bool:
    is_needed = table.has("count") and not table.has(*AMOUNTS)
    text = row.text(column)
    return is_needed and text.isdecimal() and text != row.text(table.column("count"))


def _is_not_euros(table: Table, row: Row, column: int) -> bool:
    return not re.fullmatch(_EUROS, heading(row.text(column)))


FORM = Form(
    meanings=[
        Meaning("price", [f"({each}){_WITH_VAT}" for each in _PRICE]),
        Meaning("amount", [f"({each}){_WITH_VAT}" for each in _AMOUNT]),
        Meaning("count", _COUNT),
        Meaning("id", _ID),
        Meaning(
            "number",
            (
                *(words.MOBILE_HEADING, words.PHONE_HEADING, words.VAGUE_NUMBER_HEADING),
                "recipient|vastaanottaja|mottagare|saaja",
            ),
            fits=_is_subscriber,
        ),
        Meaning("day", _DAY, fits=_may_be_a_day),
        Meaning("month", ("month|period|kuukausi|kk|kausi|jakso|månad|kuu|periood",), _is_month),
        Meaning("status", ("status", "tila", "result", r"(dlr|delivery)status|stat|olek|staatus")),
        Meaning("payout", (f"({_PAYOUT})({_WITH_VAT}|{_WITHOUT_VAT}|yhteensä)",), _is_figure),
        Meaning("unit_payout", (f"({_PAYOUT}){_EUROS}(per)?(kpl|viesti|message|sms|st|tk)",)),
        Meaning("net_price", (f"({_ANY_PRICE}){_WITHOUT_VAT}|(net|netto|veroton)({_ANY_PRICE})",)),
        Meaning("net_amount", (f"({_ANY_AMOUNT}){_WITHOUT_VAT}|veroton({_ANY_AMOUNT})?",)),
        Meaning("price_cents", (r"(price|tariff|charge)cents|hinta(snt|senttiä)",)),
        Meaning("amount_cents", (r"(amount|gross|total)cents|summa(snt|senttiä)",)),
        Meaning("payout_cents", (f"({_PAYOUT})cents",)),
    ],
    is_enough=_is_enough,
    needs=(
        phrase(
            "An itemised statement needs id, or number and day, and a price; totals need "
            "price and count."
        )
    ),
    suspicions=[
        Suspicion(
            r"refund|credit|discount|hyvit|palaut|alennus|kreditering|återbet|rabatt|tagast",
            _has_money_or_yes,
            phrase("money that was given back"),
        ),
        Suspicion(
            r"^(?!.*(pct|percent|prosent|procent)).*(payout|tility|tilitett|utbetal|väljamaks)",
            _has_money,
            phrase("our share"),
            "payout",
        ),
        Suspicion(
            r"^(?!.*(pct|percent|prosent|procent))(kulu|.*(kulut|fees?|avgift(er)?)(eur)?$)",
            _has_money,
            phrase("a fee"),
            remedy=phrase("If you are charged it, add a row with the word “fee” and its sum."),
        ),
        Suspicion(
            r"^(is|was)?(billed|charged|delivered|laskutettu|veloitettu|toimitettu|debiterad)$",
            _says_no,
            phrase("a status"),
            "status",
        ),
        Suspicion(
            r"^$|stat|tila|result|tulos|dlr|outcome", _says_unbilled, phrase("a status"), "status"
        ),
        Suspicion(
            r"(?<!ac)count$|qty|määrä$|kpl|lkm|antal", _is_unread_count, phrase("a count"), "count"
        ),
        Suspicion(
            r"^(kpl|count|antal)$|billed|charged|delivered|laskutett|veloitett|toimitett|debiterad",
            _is_other_count,
            phrase("the count that was billed"),
            "count",
        ),
        Suspicion(
            r"^(currency|valuutta|valuta|valuuta)", _is_not_euros, phrase("another currency")
        ),
    ],
    statuses=("billed", "unbilled"),
    rows=("traffic", "credit", "fee", IGNORE),
)
