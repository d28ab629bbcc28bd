"""The on-call page's routes. Each user sees the eras whose DAG's runs Airflow lets them read.

No route changes anything. The page's form calls Airflow's own API, with the user's own login.
"""

from dataclasses import replace
from datetime import date
from typing import Annotated, Any, Literal
from urllib.parse import urlencode

from airflow.api_fastapi.app import get_auth_manager
from airflow.api_fastapi.auth.managers.models.resource_details import DagAccessEntity, DagDetails
from airflow.api_fastapi.core_api.security import GetUserDep
from airflow.models import DagModel
from fastapi import Depends, FastAPI, HTTPException, Query, Request
from fastapi.exception_handlers import http_exception_handler
from fastapi.responses import (
    HTMLResponse,
    JSONResponse,
    PlainTextResponse,
    RedirectResponse,
    Response,
)

from dp_pageviews.errors import PipelineError, UsageError
from dp_pageviews.monitoring import backfill_plan
from dp_pageviews.monitoring.activity import Activity
from dp_pageviews.monitoring.homes_page import homes_page
from dp_pageviews.monitoring.manual import manual_page
from dp_pageviews.monitoring.page import Viewer, day_page, overview_page
from dp_pageviews.orchestration.home import home_settings
from dp_pageviews.orchestration.notifiers import run_path
from dp_pageviews.orchestration.runs import (
    active_backfills,
    eras_with_a_dag,
    most_relevant_task,
    queued_days,
    running_days,
)
from dp_pageviews.policy.eras import ERAS, PRE_2017, era_of
from dp_pageviews.settings.homes import DEFAULT_NAME, all_homes, named_homes

_PRIVATE = {"Cache-Control": "no-store", "Content-Security-Policy": "frame-ancestors 'self'"}


def _may(user: Any, method: Literal["GET", "POST"], dag_id: str) -> bool:
    details = DagDetails(id=dag_id, team_name=DagModel.get_team_name(dag_id))
    return get_auth_manager().is_authorized_dag(
        method=method, access_entity=DagAccessEntity.RUN, details=details, user=user
    )


def _viewers(user: GetUserDep) -> list[Viewer]:
    """Returns one for each home of which the user may read a release DAG."""
    viewers = []
    for home in all_homes():
        present = eras_with_a_dag(home) or list(ERAS)
        eras = [era for era in present if _may(user, "GET", home.dag_id(era.name))]
        if eras:
            may_release = _may(user, "POST", home.dag_id("backfill"))
            viewers.append(Viewer(ERAS if eras == present else eras, may_release, home=home))
    if not viewers:
        raise HTTPException(403, "You may not read the runs of any release DAG.")
    return viewers


Viewers = Annotated[list[Viewer], Depends(_viewers)]


def _viewer(request: Request, viewers: Viewers) -> Viewer:
    """A route without a home's name is about DP_PAGEVIEWS_HOME."""
    name = request.path_params.get("home")
    for viewer in viewers:
        if viewer.home.title == (name or DEFAULT_NAME):
            return replace(
                viewer,
                queued=queued_days(viewer.home),
                running=running_days(viewer.home),
                backfills=active_backfills(viewer.home),
                is_one_of_several=name is not None,
            )
    raise HTTPException(403, "There is no such home, or you may not read its DAGs' runs.")


CurrentViewer = Annotated[Viewer, Depends(_viewer)]

app = FastAPI(
    dependencies=[Depends(_viewers)],
    openapi_url=None,  # Its routes would not get the dependency above.
)


@app.get("/")
def start(request: Request, viewers: Viewers) -> HTMLResponse:
    if named_homes():
        return HTMLResponse(homes_page(viewers, home_settings), headers=_PRIVATE)
    return overview(_viewer(request, viewers))


@app.get("/homes/{home}/")
def overview(viewer: CurrentViewer) -> HTMLResponse:
    return HTMLResponse(overview_page(home_settings(str(viewer.home)), viewer), headers=_PRIVATE)


@app.get("/day/{day}")
@app.get("/homes/{home}/day/{day}")
def one_day(day: date, viewer: CurrentViewer) -> HTMLResponse:
    if day < PRE_2017.first_day:
        raise HTTPException(404, f"No dataset covers {day}.")
    if era_of(day) not in viewer.eras:
        dag_id = viewer.home.dag_id(era_of(day).name)
        raise HTTPException(403, f"You may not read the runs of {dag_id}.")
    settings = home_settings(str(viewer.home))
    run = Activity(settings).dag_run(day)
    link = f"../{viewer.airflow_root}{run_path(run.dag_id, run.run_id)}" if run else None
    task = most_relevant_task(run) if run else None
    return HTMLResponse(day_page(settings, day, link, viewer, task), headers=_PRIVATE)


@app.get("/plan")
@app.get("/homes/{home}/plan")
def plan(
    first: Annotated[date, Query(alias="from")],
    last: Annotated[date, Query(alias="to")],
    viewer: CurrentViewer,
    from_hourly: bool = False,
) -> JSONResponse:
    settings = home_settings(str(viewer.home))
    try:
        days = backfill_plan.days_to_plan(first, last)
    except UsageError as error:
        raise HTTPException(400, str(error)) from None
    if not {era_of(day) for day in days} <= set(viewer.eras):
        raise HTTPException(403, "You may not read the runs of every era in that range.")
    planned = backfill_plan.plan_days(settings, days, from_hourly=from_hourly)
    has_work = bool(backfill_plan.batches_of(settings, planned))
    document = {"lines": backfill_plan.in_words(planned), "has_work": has_work}
    return JSONResponse(document, headers=_PRIVATE)


@app.get("/homes/{home}/manual/{name}")
@app.get("/manual/{name}")
def manual(name: str) -> HTMLResponse:
    if (page := manual_page(name)) is None:
        raise HTTPException(404, "The manual has no such page.")
    return HTMLResponse(page, headers=_PRIVATE)


@app.exception_handler(401)
async def ask_to_log_in(request: Request, error: HTTPException) -> Response:
    """A browser gets the login form, and then comes back. Any other client gets the 401."""
    if "text/html" not in request.headers.get("accept", ""):
        return await http_exception_handler(request, error)
    login = get_auth_manager().get_url_login()
    return RedirectResponse(f"{login}?{urlencode({'next': request.url.path})}")


@app.exception_handler(PipelineError)
def explain(request: Request, error: PipelineError) -> PlainTextResponse:
    return PlainTextResponse(f"dp-pageviews cannot show this page. {error}", 500)
