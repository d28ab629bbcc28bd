"""The manual as web pages, so that the on-call page and alert rules can link to the runbook."""

import re
from itertools import pairwise
from pathlib import Path

from markdown_it import MarkdownIt
from markupsafe import Markup

from dp_pageviews.pages import render
from dp_pageviews.storage import files

_FOLDER = Path(__file__).with_name("docs")  # A link to docs/, which a built package holds as files.


def anchor_of(heading: str) -> str:
    return re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-")


def runbook_link(heading: str) -> str:
    """Returns a link that is relative to the on-call page."""
    return f"manual/runbook.md#{anchor_of(heading)}"


def manual_page(name: str) -> str | None:
    if name not in files.names(_FOLDER) or not name.endswith(".md"):
        return None
    markdown = MarkdownIt("js-default")
    tokens = markdown.parse(re.sub(r"(?m)^!\[.*", "", (files.read(_FOLDER / name) or b"").decode()))
    for token, following in pairwise(tokens):
        if token.type == "heading_open":
            token.attrSet("id", anchor_of(following.content))
    body = markdown.renderer.render(tokens, markdown.options, {})
    return render("manual.html", title=tokens[1].content, body=Markup(body))
