"""The on-call page's routes, each behind Airflow's login and the release DAGs' permissions."""

from datetime import date

from airflow.api_fastapi.auth.managers.models.resource_details import DagAccessEntity
from airflow.api_fastapi.core_api.security import requires_access_dag
from fastapi import Depends, FastAPI, HTTPException, Request
from fastapi.responses import HTMLResponse, PlainTextResponse

from dp_pageviews.errors import PipelineError
from dp_pageviews.monitoring.activity import Activity
from dp_pageviews.monitoring.page import day_page, overview_page
from dp_pageviews.orchestration.home import home_settings
from dp_pageviews.orchestration.notifiers import run_path
from dp_pageviews.policy.eras import ERAS, PRE_2017

_PRIVATE = {"Cache-Control": "no-store"}

app = FastAPI(
    dependencies=[Depends(requires_access_dag("GET", DagAccessEntity.RUN, e.dag_id)) for e in ERAS],
    openapi_url=None,  # Its routes would not get the dependencies above.
)


@app.get("/")
def overview() -> HTMLResponse:
    return HTMLResponse(overview_page(home_settings()), headers=_PRIVATE)


@app.get("/day/{day}")
def one_day(day: date) -> HTMLResponse:
    if day < PRE_2017.first_day:
        raise HTTPException(404, f"No dataset covers {day}.")
    settings = home_settings()
    run = Activity(settings).dag_run(day)
    link = f"../../{run_path(run.dag_id, run.run_id)}" if run else None
    return HTMLResponse(day_page(settings, day, link), headers=_PRIVATE)


@app.exception_handler(PipelineError)
def explain(request: Request, error: PipelineError) -> PlainTextResponse:
    return PlainTextResponse(f"dp-pageviews cannot show this page. {error}", 500)
