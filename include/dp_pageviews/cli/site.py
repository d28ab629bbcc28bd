"""The two commands that a site's owner needs."""

import logging
import shlex
import sys
from pathlib import Path
from typing import Annotated

import typer

from dp_pageviews import steps
from dp_pageviews.cli.console import failures_among
from dp_pageviews.cli.options import settings_for
from dp_pageviews.errors import UsageError
from dp_pageviews.settings import FILE_NAME, HOME_VARIABLE, Settings
from dp_pageviews.spark.java import java_home
from dp_pageviews.storage.locations import resolve

app = typer.Typer()

SiteHome = Annotated[
    str, typer.Option(help="The data folder. By default, this one.", envvar=HOME_VARIABLE)
]
# With ^~, no other location takes our files. With add_header, the server's headers would be lost.
_NGINX = """location = /stats {{ return 301 /stats/$is_args$args; }}
location ^~ /stats/ {{
    alias "{public}/";
    index index.html;
    expires -1;
    location ~ /\\. {{ return 404; }}
}}"""
_LINKED_FOLDER = "/var/www/stats"


@app.command()
def init(
    site: Annotated[str, typer.Option(help="The site's name, such as example.org.")],
    pages: Annotated[str, typer.Option(help="Its sitemap or its catalogue, as a file or a URL.")],
    logs: Annotated[
        str | None, typer.Option(help="Its access logs, as a pattern in quotation marks.")
    ] = None,
    events: Annotated[
        str | None, typer.Option(help="Its events, as a path that may hold {day}.")
    ] = None,
    preset: Annotated[str | None, typer.Option(help="For events: snowplow or ga4.")] = None,
    geoip: Annotated[str | None, typer.Option(help="A country database.")] = None,
    assignments: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="Any other setting. It may be repeated."),
    ] = None,
    home: SiteHome = ".",
) -> None:
    """Check a site's list of pages and its logs or events, and write its settings."""
    if sys.version_info >= (3, 13):
        raise UsageError(
            "dp-pageviews needs Python 3.11 or 3.12, because Tumult does not run on a later one. "
            "Install it with one of those, for example: uv tool install --python 3.11 '.[java]'."
        )
    from dp_pageviews.steps.site_setup import set_up_site

    assignments = assignments or []
    has_events = bool(events) or any(each.startswith("events.table") for each in assignments)
    if bool(logs) == has_events or (preset and logs):
        raise UsageError(
            "Give either --logs, or --events with any --preset. For a table in Spark's catalog, "
            "give --set events.table=NAME."
        )
    places = {"site.pages": pages, "site.logs": logs, "site.geoip": geoip, "events.path": events}
    given = {"site.name": site} | {key: _absolute(text) for key, text in places.items() if text}
    if preset:
        given["events.preset"] = preset
    new = set_up_site(resolve(home, {}), given, assignments)
    settings = new.settings
    typer.echo(
        f"Wrote {settings.home / FILE_NAME}. Listed pages: {new.pages:,}. "
        f"{new.found}\n\n"
        "To see what a day would give, without spending anything:\n\n"
        f"dp-pageviews preview --home {shlex.quote(str(settings.home))} --day YYYY-MM-DD\n\n"
        f"To publish now:\n\ndp-pageviews update --home {shlex.quote(str(settings.home))}\n\n"
        f"To publish every day, add this line with `crontab -e`:\n\n{_crontab_line(settings)}\n\n"
        + _for_nginx(str(settings.public_root))
    )


def _for_nginx(public: str) -> str:
    advice = ""
    if "$" in public:  # nginx has no way to escape it.
        advice = (
            "nginx cannot name a path with a dollar sign, so make a link:\n\n"
            f"ln -s {shlex.quote(public)} {_LINKED_FOLDER}\n\n"
        )
        public = _LINKED_FOLDER
    block = _NGINX.format(public=public.replace("\\", "\\\\").replace('"', '\\"'))
    advice += "To serve the dashboard at /stats/, add this to the site's server block in nginx:"
    return f"{advice}\n\n{block}"


def _absolute(text: str) -> str:
    """Links are not followed, since a site's next deployment may point them elsewhere."""
    return text if "://" in text else str(Path(text).expanduser().absolute())


def _crontab_line(settings: Settings) -> str:
    """Cron has almost no environment. It mails whatever is printed."""
    words = [
        sys.executable,
        "-m",
        "dp_pageviews",
        "update",
        "--quiet",
        "--home",
        str(settings.home),
    ]
    command = shlex.join(words)
    if home := java_home():
        command = f"JAVA_HOME={shlex.quote(home)} {command}"
    return "17 7 * * * " + command.replace("%", r"\%")


@app.command()
def update(
    home: SiteHome = ".",
    quiet: Annotated[
        bool, typer.Option("--quiet", help="Print only what a person should act on.")
    ] = False,
) -> None:
    """Release every complete day of a site that is not published, then roll up and expire."""
    from dp_pageviews.steps.updating import pending_days

    if quiet:
        logging.getLogger("dp_pageviews").setLevel(logging.WARNING)
    with settings_for(home, "update") as settings:
        pending = pending_days(settings)
        failures = {day: error for day, error in pending.items() if error}
        days = [day for day in pending if day not in failures]
        results = steps.run_range(settings, days)
        if quiet:
            failures |= {day: error for day, error in results if error}
        else:
            failures |= failures_among(results, len(days), "Releasing")
    for day, failure in sorted(failures.items()):
        typer.echo(f"Failed {day}: {failure}", err=True)
    if pending and (failures or not quiet):
        typer.echo(f"Released {len(pending) - len(failures)} of {len(pending)} days.")
    elif not quiet:
        typer.echo("Every complete day is published.")
    with settings_for(home, "update") as settings:
        if settings.rollups.periods:
            steps.rollup_all_due(settings)
        steps.mend(settings)
    raise typer.Exit(max((error.exit_code for error in failures.values()), default=0))
