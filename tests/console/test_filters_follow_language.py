from engine.console import language
from engine.console.rendering import templates


def test_a_filter_on_a_constant_follows_each_visitors_language():
    template, shown = None, []
    for wish in ("fi", "en-GB"):
        token = language.locale.set(language.choose(wish))
        template = template or templates.from_string(
            '{{ "admin" | named("role") }} {{ 5 | money }}'
        )
        shown.append(template.render().replace("\xa0", " "))
        language.locale.reset(token)
    assert shown == ["Ylläpitäjä 0,05 €", "Admin €0.05"]
