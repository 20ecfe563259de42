"""Nothing reaches a page without going through the translations. Each check also meets a fault."""

import tomllib

import pytest

from engine.console import language, rendering
from engine.sandbox.statement import issue
from tests.console import crawl, unmarked
from tests.console.people import Person
from tests.world import NEVER_REPORTS, A, B


def test_no_template_has_words_outside_its_marks():
    assert unmarked.in_templates() == {}


@pytest.mark.parametrize(
    "planted",
    [
        "<p>{{ count }} texts</p>",
        "{% if x %}{{ _('Yes') }}{% else %}no{% endif %}",
        '<input placeholder="Search">',
        '<a aria-label="close {{ name }}"></a>',
        "<td title=\"{{ 'late' if x else '' }}\"></td>",
        '{{ name or "unknown" }}',
        '{{ forms.input("name", "name") }}',
        '{{ forms.select("a", _("A"), [], blank="all") }}',
        '{% set headings = [_("Day"), ">Price"] %}',
        '{{ _("Sent to %(name)s", name="the whole list") }}',
        "<code>x</code> is <code>y</code>",
    ],
)
def test_a_bare_word_in_a_template_is_found(planted):
    assert len(unmarked.in_template(planted)) == 1


def test_every_refusal_that_a_page_can_show_is_a_phrase():
    assert unmarked.in_modules() == {}


@pytest.mark.parametrize(
    "planted",
    [
        'raise Refusal("No.")',
        'raise errors.NotFound(f"No {name}.")',
        'raise Conflict(phrase("No.") + advice)',
        'raise Forbidden(" ".join(phrases))',
        'raise Refusal(joined([phrase("No."), "Try again."]))',
        'why = "No." if name else phrase("No."); raise Refusal(why)',
        "raise Refusal(str(error))",
        "raise Refusal(NO)",
    ],
)
def test_a_refusal_of_plain_text_is_found(planted):
    assert unmarked.in_module(f'NO = "No."\ndef check():\n    {planted}') == [3]


@pytest.mark.parametrize(
    ("planted", "fault"),
    [
        ("{{ _('Overview') }} {{ 'The month' }}", "English: The month"),
        ("{{ 'billed' }}", "English: billed"),
        ("{{ _('Sheet %(name)s', name='in_doubt') }}", "a machine name: in_doubt"),
        ("{{ _('Sheet %(name)s', name='FISRA') }}", "a machine name: FISRA"),
        ("{{ _('Sheet %(name)s', name='--vat') }}", "a command-line flag: --vat"),
        ("<td>2026-12-01</td>", "a raw date: 2026-12-01"),
    ],
)
def test_the_crawl_finds_what_slips_into_a_page(monkeypatch, planted, fault):
    crawl.bracket_translations(monkeypatch)
    html = rendering.templates.from_string(planted).render()
    assert crawl.faults_in(html, {"month", "billed"}) == {fault}


def test_a_template_does_not_keep_its_first_visitors_language():
    template = rendering.templates.from_string('{{ "admin" | named("role") }} {{ 150 | money }}')
    shown = []
    for header in ("en-GB", "fi"):
        token = language.locale.set(language.choose(header))
        shown.append(template.render())
        language.locale.reset(token)
    assert shown == ["Admin €1.50", "Ylläpitäjä 1,50\xa0€"]


def users_words(table):
    """The names and texts in a catalogue, which are not ours to translate."""
    sections = [each for each in table.values() if isinstance(each, dict)]
    items = [item for each in sections for item in each.items() if isinstance(item[1], dict)]
    texts = " ".join(f"{name} {list(values.values())}" for name, values in items)
    return set(unmarked.WORD.findall(texts.lower()))


async def a_busy_month(world):
    await world.apply({"keywords.weather.code_pool": "lahjat", "keywords.weather.reply": "{code}"})
    await world.api("POST", "/pools/lahjat/codes", content="K-1\nK-2\nK-3\n")
    await world.apply({"keywords.vote.options": ["1", "2"], "keywords.vote.max_per_subscriber": 3})
    await world.subscribe()
    await world.text("ääni 1", B, "16232")
    await world.post("/keywords/vote/rounds/1/freeze")
    await world.post("/keywords/vote/rounds/1/draws")
    await world.push("Huomenta")
    for text, number in (("sää Oulu", A), ("sää Ii", NEVER_REPORTS), ("mitä", B), ("STOP", A)):
        await world.text(text, number)
    await world.mo("ääni", A, "16232", op="FISRA")
    await world.mo("hei", B, "99999")
    await world.api("POST", "/statements", content=issue(world.network).text)
    await world.wait(20 * 86400)


@pytest.mark.slow
async def test_no_page_in_finnish_has_english_a_machine_name_or_a_flag(world, monkeypatch):
    await a_busy_month(world)
    person = await Person.signed_in(world, "admin", "ylläpito")
    person.http.headers["Accept-Language"] = "fi"
    english = crawl.english_words() - users_words(tomllib.loads(world.source)) - {"sample"}
    crawl.bracket_translations(monkeypatch)
    days = "from=2026-12-01&to=2026-12-31"
    starts = [
        *("", "/nothing", "/setup", f"/search?q={A}", "/try?shortcode=16233&text=HORO"),
        *(f"/finance?{days}&by=operator&then=billing_type", "/finance/statements/1?settle=check"),
    ]
    found, count = {}, 0
    async for path, answer in crawl.pages(person, [f"/console{each}" for each in starts]):
        count += 1
        assert answer.status_code < 500, path
        for fault in crawl.faults_in(answer.text, english):
            found.setdefault(fault, path)
    assert count > 80
    assert not found, "\n".join(f"{path} has {fault}" for fault, path in found.items())
