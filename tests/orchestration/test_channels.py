"""Every alert arrives once, or its channel is shown as dead."""

import base64
import logging
from datetime import date
from types import SimpleNamespace

import pytest
from airflow.sdk.exceptions import AirflowFailException

from dp_pageviews.monitoring.alerts import Alert, recent_alerts
from dp_pageviews.monitoring.page import overview_page
from dp_pageviews.orchestration import notifiers, tasks
from tests.support.airflow import inbox
from tests.support.homes import home_with
from tests.support.servers import free_port

pytestmark = pytest.mark.usefixtures("quick_retries")
CONTEXT = {"dag_run": SimpleNamespace(dag_id="a_dag", run_id="1")}
SECRET = "T0/s3cret%2Fx?sig=a%3Db+c&sig=2"


@pytest.fixture
def box(monkeypatch):
    with inbox() as box:
        monkeypatch.setenv("AIRFLOW_CONN_SMTP_DEFAULT", box.smtp_connection)
        monkeypatch.setattr(tasks, "get_current_context", lambda: CONTEXT)
        yield box


def with_webhook(folder, box, login="", more=""):
    url = f"http://{login}127.0.0.1:{box.webhook_port}/{SECRET}"
    return home_with(folder, f"alerts.webhook_url = '{url}'\n{more}")


def send_test_alert(home):
    tasks.send_test_alert.function(str(home.home))


def test_a_webhook_with_a_login_gets_its_exact_address_and_a_second_try(tmp_path, box):
    box.statuses = [429, 503]
    send_test_alert(with_webhook(tmp_path, box, "ana:p%40ss@"))
    path, headers, sent = box.requests[-1]
    assert (len(box.requests), path, list(sent)) == (3, f"/{SECRET}", ["text"])
    assert headers["Authorization"] == f"Basic {base64.b64encode(b'ana:p@ss').decode()}"
    assert headers["User-Agent"].startswith("dp-pageviews/") and "Test alert" in sent["text"]


def test_a_redirect_is_no_delivery(tmp_path, box):
    box.statuses = [301] * 3
    home = with_webhook(tmp_path, box)
    with pytest.raises(AirflowFailException):
        send_test_alert(home)
    answer = overview_page(home).partition('id="answer"')[2].partition("</ul>")[0]
    assert "status 301" in answer and "alerts.webhook_url" in answer
    send_test_alert(home)
    assert "status 301" not in overview_page(home) and len(box.posts) == 1


def test_one_refused_address_fails_the_test_alert_and_the_other_gets_it(tmp_path, box):
    home = home_with(tmp_path, "alerts.email_to = ['refused@localhost', 'ana@localhost']")
    with pytest.raises(AirflowFailException):
        send_test_alert(home)
    assert len(box.emails) == 1 and "did not reach email to refused@" in overview_page(home)


def test_any_url_of_apprise_is_a_channel(tmp_path, box):
    send_test_alert(home_with(tmp_path, f"alerts.urls = ['json://127.0.0.1:{box.webhook_port}/']"))
    assert "Test alert" in box.requests[0][2]["title"]


def test_no_secret_is_logged_or_stored(tmp_path, box, caplog, capfd):
    urls = ["nonsense://s3cret", f"json://ana:s3cret@127.0.0.1:{free_port()}/s3cret"]
    home = with_webhook(tmp_path, box, "ana:s3cret@", f"alerts.urls = {urls}")
    box.statuses = [500] * 3
    with caplog.at_level(logging.DEBUG), pytest.raises(AirflowFailException):
        send_test_alert(home)
    stored = "".join(file.read_text() for file in home.paths.private.rglob("*.json"))
    shown = caplog.text + "".join(capfd.readouterr()) + overview_page(home)
    assert shown.count("did not reach") >= 3 and "s3cret" not in shown + stored


def test_a_dead_channel_floods_no_other_and_gets_what_it_missed(tmp_path, box):
    toml = "alerts.email_to = ['ana@localhost']\nalerts.first_day = 2024-06-01"
    home = with_webhook(tmp_path, box, more=toml)
    box.statuses = [500] * 1000
    failure = Alert.about([date(2024, 6, 1)], kind="Task failed", step="x", problem="", advice="")
    notifiers.send(home, failure, CONTEXT)
    for _ in range(3):
        tasks.look_for_trouble.function(str(home.home))
    subjects = [email.partition("\n")[0] for email in box.emails]
    assert len(set(subjects)) == len(subjects) == len(recent_alerts(home)) > 3
    assert any("Alert channel dead" in subject for subject in subjects) and not box.posts

    box.statuses = []
    for _ in range(2):
        tasks.look_for_trouble.function(str(home.home))
    assert len(box.emails) == len(subjects) == len(box.posts) + 1
    assert "Task failed" in box.posts[0] and "Not delivered" not in overview_page(home)
