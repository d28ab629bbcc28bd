"""Great Expectations' own pages for a validation, made in memory and fit to open offline."""

import re
from collections.abc import Mapping
from typing import Any

from great_expectations.render.renderer import ValidationResultsPageRenderer
from great_expectations.render.view import DefaultJinjaPageView

# The pages fetch scripts from other hosts, which must not run beside private figures.
_OFFLINE_HEAD = (
    "<head><meta http-equiv='Content-Security-Policy' "
    "content=\"default-src 'none'; style-src 'unsafe-inline'; img-src data:\">"
    "<style>body{font:15px/1.5 system-ui;margin:2em;color:#1a202c;background:#fff}"
    "table{border-collapse:collapse}td,th{padding:.3em .8em;border-bottom:1px solid #ddd;"
    "text-align:left}img,nav,footer,.modal,button,.btn-group,.card{display:none}"
    ".fa-check-circle::before{content:'passed';color:#187a3f}"
    ".fa-times::before{content:'not met';color:#b42318;font-weight:bold}</style>"
)
# One for all days of a range, since it keeps its compiled templates.
_VIEW = DefaultJinjaPageView()


def data_docs(results: Mapping[str, Any]) -> dict[str, str]:
    """Returns a page for each suite's result, and an index, by file name."""
    pages = {
        f"validations/{suite}.html": _VIEW.render(
            ValidationResultsPageRenderer().render(result), show_how_to_buttons=False
        )
        for suite, result in results.items()
    }
    links = "".join(f"<li><a href='validations/{suite}.html'>{suite}</a>" for suite in results)
    pages["index.html"] = f"<!doctype html><head></head><h1>Data Docs</h1><ul>{links}</ul>"
    return {name: _offline(page) for name, page in pages.items()}


def _offline(page: str) -> str:
    page = re.sub(r"(?s)<script\b.*?</script>|<link\b[^>]*>", "", page)
    return page.replace("<head>", _OFFLINE_HEAD, 1)
