from datetime import date

import pytest

from engine.errors import Refusal
from tests.files.reading import A, B, C, blocks, codes, subscribers, workbook


def numbers(result):
    return [each.msisdn for each in result.taken]


@pytest.mark.parametrize(
    "header",
    [
        "Matkapuhelinnumero;Samtyckesdatum;Allikas;Hind",
        "Telefoninumber;Kuupäev;Allikas;Hind (€)",
        "Mobilnummer;Datum för samtycke;Källa;Avtalat pris",
        "Puh. nro;Suostumuksen päivämäärä;Lähde;Sovittu hinta",
        "Mobile Phone;Opt-in date;Opt-in source;Agreed price (EUR)",
        "GSM-numero;Suostumus;Suostumuksen lähde;Hinta €/viesti",
        "Yhteystieto;Liittymispäivä;Lähde;Hinta",
    ],
)
def test_the_files_own_values_win_over_those_given(header):
    (person,) = subscribers(f"{header}|040 111 1111;1.12.2026;Messut;0,50").taken
    assert (person.msisdn, person.consented_on) == (A, date(2026, 12, 1))
    assert (person.source, person.price_cents) == ("Messut", 50)


@pytest.mark.parametrize(
    ("heading", "fine", "not_fine"),
    [
        ("Suostumus", "Kyllä", "Ei"),
        ("Peruttu", "", "3.12.2026"),
        ("Consent", "yes", "no"),
        ("Samtycke", "Ja", "Nej"),
        ("Nõusolek", "jah", "ei"),
        ("Markkinointilupa", "x", ""),
        ("Opt-in", "TRUE", "FALSE"),
        ("SMS consent", "1", "0"),
        ("Lupa", "Kyllä", "ehkä"),
        ("Unsubscribed at", "", "2026-12-03"),
        ("Opt-out", "no", "yes"),
        ("Markkinointikielto", "-", "x"),
        ("Avslutad", "nej", "ja"),
        ("Tila", "Aktiivinen", "Lopetettu"),
        ("Status", "subscribed", "Unsubscribed"),
    ],
)
def test_someone_who_said_no_or_has_left_is_refused(heading, fine, not_fine):
    result = subscribers(f"Numero;{heading}|{A};{fine}|{B};{not_fine}")
    assert (numbers(result), list(result.refused)) == ([A], [3])


def test_a_no_on_one_row_counts_against_a_yes_on_another():
    result = subscribers(f"Numero;Suostumus|{A};Kyllä|{B};Kyllä|040 111 1111;Ei")
    assert numbers(result) == [B]
    assert "Row 4 says" in result.refused[2]


@pytest.mark.parametrize(
    ("heading", "value"),
    [
        ("Asiakkaan antama lupa viesteihin", "Ei"),
        ("Peruutuksen syy", "Liian kallis"),
        ("Kampanjahinta", "0,50"),
        ("Monthly fee", "2"),
        ("Toinen puhelin", "050 555 5555"),
        ("Puoliso", "050 555 5555"),
        ("Haluan viestejä", "ei"),
        ("Huom", "peruttu 3.12."),
        ("Voimassa asti", "1.1.2025"),
        ("Kieltäytynyt", "x"),
        ("Maksaa", "0,50 €"),
    ],
)
def test_an_unused_column_that_may_matter_stops_the_import_until_waved_through(heading, value):
    content = f"Numero;Nimi;{heading}|{A};X;{value}"
    assert [each.subject for each in subscribers(content).summary.questions] == [heading]
    assert numbers(subscribers(content, column=[f"ignore={heading}"])) == [A]


@pytest.mark.parametrize(
    "content", [f"{A};Ei", f"{A};0,50", f"Numero;Hinta;Hinta|{A};0,95;0,50", f"Numero;|{A};no"]
)
def test_a_column_with_no_heading_of_its_own_may_matter_too(content):
    assert '"ignore=#' in subscribers(content).asked


def test_a_title_over_those_who_have_left_stops_the_import():
    assert "who have left" in subscribers(f"Numero|{A}||Peruneet:|{B}").asked


def test_two_prices_on_a_row_must_agree():
    result = subscribers(f"number;price_cents;price|{A};50;0,50|{B};95;0,50")
    assert (numbers(result), list(result.refused)) == ([A], [3])


def test_harmless_columns_are_named_and_stop_nothing():
    header = "Nimi;Phone;Mobile;Syntymäpäivä;GDPR ok;Postinumero;Asiakasnumero"
    result = subscribers(f"{header}|X;09 123 4567;{A};1.2.1980;kyllä;00100;1001")
    assert numbers(result) == [A]
    assert [each.name for each in result.summary.columns if each.meaning] == ["Mobile"]
    assert len(result.summary.columns) == 7


def test_a_mapping_and_a_status_are_remembered_for_the_same_headings():
    content = f"Kuka;Maksaa;Tila|{A};0,50 €;Kulta|{B};0,50 €;Jäissä"
    assert "'Kulta'" in subscribers(content).asked
    told = subscribers(content, column=["price=Maksaa"], status=["Kulta=subscribed", "Jäissä=left"])
    again = subscribers(content, told.outcome.lessons)
    assert [(each.msisdn, each.price_cents) for each in again.taken] == [(A, 50)]


def test_what_is_told_must_be_there_and_make_sense():
    assert (
        "no column 'Hinnta'" in subscribers(f"Numero;Hinta|{A};0,95", column=["price=Hinnta"]).asked
    )
    assert "not recognised" in subscribers(A, column=["ignore=#1"]).asked
    for options in ({"column": ["colour=Hinta"]}, {"column": ["Hinta"]}, {"sheet": ["X"]}):
        with pytest.raises(Refusal):
            subscribers(f"Numero;Hinta|{A};0,95", **options)


def test_a_hidden_sheet_is_named_and_read_only_if_chosen():
    content = workbook(hidden=["Vanha"], Vanha=f"Numero;Lähde|{A};x", Uusi=f"Numero|{B}")
    result = subscribers(content)
    assert numbers(result) == [B]
    assert [each.left_out_because for each in result.summary.sheets] == ["It is hidden.", None]
    assert numbers(subscribers(content, sheet=["Vanha"])) == [A]


@pytest.mark.parametrize("second", [f"Numero;Syy|{B};x", f"{B}|{C}"])
def test_a_second_list_in_a_workbook_is_asked_about(second):
    content = workbook(Kansi="Tilaajat|Kysy;050 555 5555", Tilaajat=f"Numero|{A}", Muut=second)
    assert "several sheets: 'Tilaajat', 'Muut'" in subscribers(content).asked
    assert numbers(subscribers(content, sheet=["Tilaajat", "Muut"]))[:2] == [A, B]


@pytest.mark.parametrize("content", ["Matkapuhelinnumero|401111111", "401111111"])
def test_a_lost_zero_is_named_and_can_be_put_back(content):
    assert "lost its leading 0" in "".join(subscribers(content).refused.values())
    assert numbers(subscribers(content, lost_zeros=True)) == [A]


@pytest.mark.parametrize(
    ("other", "options", "day"),
    [
        ("11/19/2026", {}, date(2026, 11, 3)),
        ("19/11/2026", {}, date(2026, 3, 11)),
        ("1/2/2026", {"date_order": "month-first"}, date(2026, 11, 3)),
    ],
)
def test_the_whole_column_settles_the_order_of_a_day(other, options, day):
    content = f"number,date|{A},11/3/2026|{B},{other}"
    assert subscribers(content, **options).taken[0].consented_on == day


def test_a_column_that_shows_both_orders_settles_nothing():
    result = subscribers(f"number,date|{A},11/3/2026|{B},11/19/2026|{C},19/11/2026")
    assert (numbers(result), "--date-order" in result.refused[2]) == ([B, C], True)


@pytest.mark.parametrize("read", [subscribers, blocks])
def test_a_lists_own_total_must_agree(read):
    content = f"Otsikko||Numero;Nimi|{A};x|Numero;Nimi|{B};y|Yhteensä;2"
    result = read(content)
    assert (len(result.taken), result.left_out, result.refused) == (2, [1, 5, 7], {})
    assert "total of 3" in read(content[:-1] + "3").asked
    assert len(read(content[:-1] + "3", row=["7=ignore"]).taken) == 2


GOOGLE = "First Name,Phone 1 - Label,Phone 1 - Value,Phone 2 - Label,Phone 2 - Value"
OUTLOOK = "First Name,Business Fax,Business Phone,Home Phone,Mobile Phone,Pager"


@pytest.mark.parametrize(
    "content",
    [
        "Name,Phone,Mobile|X,09 123 4567,040 111 1111|Y,09 123 4567,040 222 2222",
        "Nimi;Puhelin;Matkapuhelin|X;020 123 4567;040 111 1111|Y;;040 222 2222",
        "Name,Phone,Mobile|X,040 111 1111,|Y,040 222 2222,",
        "Name,Phone 1 - Label,Phone 1 - Value|X,Mobile,+358401111111|Y,Mobile,+358 40 2222222",
        f"{GOOGLE}|X,Work,09 123 4567,Mobile,0401111111|Y,Mobile,0402222222,,|Z,,,,",
        f"{GOOGLE}|X,Mobile,+358 40 1111111 ::: +358 40 2222222,,",
        f"{OUTLOOK}|X,09 765 4321,09 123 4567,,040 111 1111,|Y,,040 222 2222,,,",
        "Nimi;Puhelin 1;Puhelin 2|X;0401111111;0402222222",
        "Namn;Mobil;Mobil 2|X;040-111 11 11;040-222 22 22",
        "Kundnummer;Telefonnummer|1001;0401111111|1002;0402222222|1003;0401111111",
        "Nro;Kontakti|1001;0401111111|1002;0402222222",
        "Estot|tel:+358401111111|'0402222222",
    ],
)
def test_a_block_list_blocks_the_mobiles(content):
    result = blocks(content)
    assert (result.taken, result.refused) == ([A, B], {})


def test_a_second_column_of_mobiles_can_be_blocked_too():
    content = f"Name,Phone,Mobile|X,{A},{B}"
    assert "second phone number" in blocks(content).asked
    assert blocks(content, column=["number=Phone", "number=Mobile"]).taken == [A, B]


@pytest.mark.parametrize(
    "content",
    [
        *(f"{each}|AB12|CD34" for each in ("Alennuskoodi", "voucher_code", "Rabattkod")),
        *(
            f"{each}|AB12|CD34"
            for each in ("Sooduskood", "PROMO CODE", "Lahjakortit", "Koodi|Code")
        ),
        *(f"code|AB12|CD34|{each}" for each in ("Yhteensä", "Total: 2", "Kokku;2", "Yht. 2 kpl")),
        "AB12|CD34|Yhteensä;2",
        "Arvo;Koodi|10;AB12|10;CD34|20;Yhteensä",
        "Tuote;Tuotekoodi;Lahjakoodi|Total Fitness;T1;AB12|Total Fitness;T1;CD34",
        "code|AB12|CD34|1,23457E+15",
        "code;value|AB12;1|CD34;1|1,23457E+15;1|1E+15;1|#N/A;1",
        "AB12|CD34|1,23457E+15",
        "code|AB12|CD34|Tulostettu 1.12.2026",
        "AB12|CD34|Loppu",
        "code|AB12|---|CD34|AB12|CD34|LOPPU",
        "Joulun koodit 2026|AB12|CD34",
        "Koodi;Käytetty|AB12;|CD34;ei|EF56;1.12.2026",
        "code,status|AB12,unused|CD34,active|EF56,redeemed",
        workbook(Kansi="Joulukampanja|Luottamuksellinen", Sivu="AB12|CD34"),
        workbook(Kansi="Koodit|Toimitettu 1.12.2026", Sivu="Koodi|AB12|CD34"),
        workbook(Sivu=[["", "AB12"], ["", "CD34"], ["", 1234567890123456]]),
    ],
    ids=lambda each: each if isinstance(each, str) else "workbook",
)
def test_only_codes_are_taken_for_codes(content):
    assert codes(content).taken == ["AB12", "CD34"]


@pytest.mark.parametrize(
    "first", ["Tunnus", "ETU", "Gutschein", "Column1", "SALASANA", "erä_7", "KOODI1"]
)
def test_a_first_row_unlike_the_codes_stops_the_import_until_it_is_settled(first):
    content = f"{first}|AB12|CD34"
    assert "unlike the codes" in codes(content).asked
    assert codes(content, row=["1=ignore"]).taken == ["AB12", "CD34"]
    assert codes(content, row=["1=code"]).taken == [first, "AB12", "CD34"]


def test_long_numbers_whose_ends_a_spreadsheet_has_zeroed_are_no_codes():
    result = codes("|".join(f"12345678901234{digit}0" for digit in range(4)))
    assert (result.taken, len(result.refused)) == ([], 4)


@pytest.mark.parametrize(
    "content",
    ["A9|A10|A11", "TOTAL-7K2P|TOTAL-9X1Q", "omena|päärynä|luumu", "007|008", "KESÄ|TALVI|SYKSY"],
)
def test_a_plain_list_of_codes_needs_no_flag(content):
    assert codes(content).taken == content.split("|")


@pytest.mark.parametrize(
    ("heading", "value"),
    [
        *((each, "ei") for each in ("Saa lähettää", "Tekstiviestit", "Mukana", "Kysytty?")),
        ("Får kontaktas", "Nej"),
        ("OK to text", "N"),
        ("OK to text", "x"),  # those with an empty cell have not agreed
        ("Interested", "FALSE"),
        ("Ei viestejä", "x"),
        ("Huom", "lopettanut 5.11., soitti"),
        ("Huom", "Ei saa lähettää!"),
        ("Notes", "asked us to stop; do not text"),
        ("Anteckning", "vill inte ha fler sms"),
        ("Märkus", "klient on loobunud"),
        ("Lisätieto", "kuollut 2025"),
        ("Comment", "wrong number"),
    ],
)
def test_a_no_stops_the_import_under_whatever_heading(heading, value):
    assert heading in subscribers(f"Numero;{heading}|{A};|{B};{value}").asked


@pytest.mark.parametrize(
    ("heading", "value"),
    [("Sukupuoli", "N"), ("Country", "NO"), ("Osoite", "Stop Street 1"), ("Huom", "ei kiirettä")],
)
def test_what_only_looks_like_a_no_stops_nothing(heading, value):
    assert len(subscribers(f"Numero;{heading}|{A};|{B};{value}").taken) == 2


def test_a_last_day_is_not_offered_as_a_cancellation():
    asked = subscribers(f"Numero;Voimassa asti|{A};31.12.2027").asked
    assert ("Voimassa asti" in asked, "cancelled=" in asked) == (True, False)


def test_a_title_is_not_counted_against_the_total_of_codes():
    assert codes("Joulun lahjakoodit|XMAS-A1B2|XMAS-C3D4|Yhteensä 2 kpl").taken == [
        "XMAS-A1B2",
        "XMAS-C3D4",
    ]
