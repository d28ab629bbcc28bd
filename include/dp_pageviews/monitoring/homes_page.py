"""All homes at a glance. One that is broken, or slow, holds up no other."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass
from datetime import date

from dp_pageviews.errors import PipelineError
from dp_pageviews.monitoring.findings import is_watched
from dp_pageviews.monitoring.page import Viewer
from dp_pageviews.monitoring.status import Status
from dp_pageviews.monitoring.watchdog import current_findings, last_watchdog_run
from dp_pageviews.pages import render
from dp_pageviews.policy.eras import era_of
from dp_pageviews.settings import Settings

_TIMEOUT_SECONDS = 20


@dataclass(frozen=True)
class Glance:
    name: str
    problems: Sequence[str]
    latest: date | None = None
    is_watched: bool = False


def homes_page(viewers: Sequence[Viewer], settings_of: Callable[[str], Settings]) -> str:
    pool = ThreadPoolExecutor(len(viewers))
    looks = [pool.submit(_glance_at, viewer, settings_of) for viewer in viewers]
    wait(looks, _TIMEOUT_SECONDS)
    pool.shutdown(wait=False)
    glances = []
    for viewer, look in zip(viewers, looks, strict=True):
        if not look.done():
            glances.append(Glance(viewer.home.title, ["Its stores do not answer."]))
        elif error := look.exception():
            cause = error if isinstance(error, PipelineError) else f"{type(error).__name__}."
            glances.append(Glance(viewer.home.title, [f"It cannot be read. {cause}"]))
        else:
            glances.append(look.result())
    return render("oncall_homes.html", glances=glances)


def _glance_at(viewer: Viewer, settings_of: Callable[[str], Settings]) -> Glance:
    settings = settings_of(str(viewer.home))
    status = Status(settings, quickly=True)
    watchdog = last_watchdog_run(settings)
    findings = filter(viewer.may_see, current_findings(settings, status, quickly=True))
    own_days = [day for day in status.known_days if era_of(day) in viewer.eras]
    return Glance(
        viewer.home.title,
        [alert.in_a_line for alert in findings],
        next((day for day in reversed(own_days) if status.of(day).is_public), None),
        is_watched(status.now, watchdog.at if watchdog else None),
    )
