"""Publishing chosen rows, and opening the download area in a browser."""

from contextlib import contextmanager
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from importlib.resources import files

import pandas as pd

from dp_pageviews import steps
from dp_pageviews.plan import plan_for
from tests.support.draws import Drawer, store, with_verdict
from tests.support.inputs import small_cells
from tests.support.servers import serving

# Without a graphics card, imitating one takes most of a page's time.
QUICK_CHROMIUM = ["--disable-quic", "--disable-gpu", "--disable-software-rasterizer"]
COLUMNS = ["project", "page_id", "title", "item_id", "country", "count"]


def publish_rows(settings, day, rows, number=1, **plan_options):
    plan = plan_for(settings, day, **plan_options)
    released = pd.DataFrame(rows, columns=COLUMNS).sort_values(["project", "page_id", "country"])
    aggregate = Drawer(plan, small_cells()).draw()
    with_verdict(store(settings, plan, aggregate, released, number))
    steps.publish(settings, day)


class _Quiet(SimpleHTTPRequestHandler):
    def log_message(self, *arguments):
        pass


@contextmanager
def static_server(folder):
    """What `python -m http.server` runs."""
    with serving(ThreadingHTTPServer(("127.0.0.1", 0), partial(_Quiet, directory=folder))) as port:
        yield f"http://127.0.0.1:{port}"


def loaded(tab):
    tab.wait_for_selector("#view[aria-busy=false]:not(:has([aria-busy=true]))")
    return tab


def table_of(tab):
    script = "rows => rows.map(row => [...row.cells].map(cell => cell.textContent))"
    return loaded(tab).eval_on_selector_all("#view tbody tr", script)


def accessibility_faults(tab):
    tab.evaluate((files("axe_playwright_python") / "axe.min.js").read_text())
    found = tab.evaluate("axe.run()")["violations"]
    return [(fault["id"], fault["nodes"][0]["html"][:100]) for fault in found]


def width_of(tab):
    return tab.evaluate("document.documentElement.scrollWidth")
