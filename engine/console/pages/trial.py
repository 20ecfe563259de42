"""What would happen to a text."""

from engine.api.guard import ANY_ROLE
from engine.console.visit import Html, Visit, page
from engine.errors import Refusal
from engine.support import trial


@page("/try", ANY_ROLE)
async def try_it(visit: Visit) -> Html:
    asked, answer = visit.query, None
    await visit.core.refresh()
    if "text" in asked:
        question = trial.Question(
            asked.get("shortcode", ""), asked["text"], asked.get("msisdn") or None
        )
        try:
            answer = await trial.what_would_happen(visit.core, question)
        except Refusal as refusal:
            visit.error = refusal
    return visit.render("try", answer=answer)
