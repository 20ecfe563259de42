"""Looking at a page in Chromium: a screenshot, axe-core's findings, and sideways scrolling.

Screenshots are saved only if PIIPPU_SCREENSHOTS names a folder.
"""

import os
import re
from pathlib import Path

from axe_playwright_python.base import AXE_SCRIPT

LAPTOP, PHONE = {"width": 1280, "height": 720}, {"width": 390, "height": 780}
VIEWS = {"light": ("light", LAPTOP), "dark": ("dark", LAPTOP), "phone": ("light", PHONE)}

_FINDINGS = """async () => {
    const {violations} = await axe.run({resultTypes: ["violations"]});
    const found = violations.flatMap(rule => rule.nodes.map(
        node => `${rule.id}: ${node.html.slice(0, 160)} ${node.failureSummary}`));
    const {scrollWidth, clientWidth} = document.documentElement;
    return scrollWidth > clientWidth ? [...found, `the page is ${scrollWidth} px wide`] : found;
}"""


async def look(page, name, views=tuple(VIEWS)):
    """What is wrong with the page as it stands, in each view. It is left as it was."""
    if await page.evaluate("typeof axe") == "undefined":
        await page.evaluate(AXE_SCRIPT)
    size, faults = page.viewport_size, []
    for view in views:
        scheme, viewport = VIEWS[view]
        await page.emulate_media(color_scheme=scheme)
        await page.set_viewport_size(viewport)
        faults += [f"{name}, {view}: {each}" for each in await page.evaluate(_FINDINGS)]
        if folder := os.environ.get("PIIPPU_SCREENSHOTS"):
            file = re.sub(r"\W+", "-", f"{name[:100]} {view}").strip("-")
            # Hiding the caret would take an inline style, which the pages' policy refuses.
            await page.screenshot(path=Path(folder, f"{file}.png"), full_page=True, caret="initial")
    await page.emulate_media(color_scheme="null")
    await page.set_viewport_size(size)
    return faults
