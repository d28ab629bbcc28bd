"""Talking to a running Airflow, and receiving its alerts."""

import email
import email.policy
import json
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import quote

import httpx
from aiosmtpd.controller import Controller

from dp_pageviews.policy.eras import CURRENT
from tests.support.servers import free_port, serving, wait_until
from tools.local_airflow import USER

DAGS = 7


class Api:
    def __init__(self, airflow, dags=DAGS, user=USER, password=None):
        login = {"username": user, "password": password or airflow.password}
        token = httpx.post(f"{airflow.url}/auth/token", json=login, timeout=60).json()[
            "access_token"
        ]
        self.headers = {"Authorization": f"Bearer {token}"}
        self._url = f"{airflow.url}/api/v2"
        wait_until(lambda: self("GET", "dags")["total_entries"] == dags, "the DAGs to be parsed")

    def __call__(self, method, path, **body):
        reply = httpx.request(
            method, f"{self._url}/{path}", json=body or None, headers=self.headers, timeout=120
        )
        assert reply.is_success, reply.text
        return reply.json()

    def unpause(self, dag_id):
        self("PATCH", f"dags/{dag_id}", is_paused=False)

    def runs(self, dag_id=CURRENT.dag_id):
        return self("GET", f"dags/{dag_id}/dagRuns")["dag_runs"]

    def trigger(self, dag_id, logical_date=None, **conf):
        return self("POST", f"dags/{dag_id}/dagRuns", logical_date=logical_date, conf=conf)

    def clear(self, run):
        self("POST", f"{_path(run)}/clear", dry_run=False)

    def cancel(self, run):
        self("PATCH", _path(run), state="failed")

    def tasks(self, run):
        found = self("GET", f"{_path(run)}/taskInstances")["task_instances"]
        return {task["task_id"]: task for task in found}

    def finished(self, run):
        def state():
            found = self("GET", _path(run))["state"]
            return found if found in ("success", "failed") else None

        return wait_until(state, f"{run['dag_run_id']} to finish", 900)

    def xcoms(self, run):
        entries = self("GET", f"{_path(run)}/taskInstances/~/xcomEntries")["xcom_entries"]
        return {
            (e["task_id"], e["key"]): self(
                "GET", f"{_path(run)}/taskInstances/{e['task_id']}/xcomEntries/{e['key']}"
            )["value"]
            for e in entries
        }

    def backfill(self, first, last, dag_id=CURRENT.dag_id):
        backfill = self(
            "POST",
            "backfills",
            dag_id=dag_id,
            from_date=f"{first}T00:00:00Z",
            to_date=f"{last}T00:00:00Z",
            reprocess_behavior="completed",
        )
        return backfill["id"]

    def backfill_runs(self, backfill, dag_id=CURRENT.dag_id):
        """Once the backfill is over."""
        wait_until(
            lambda: self("GET", f"backfills/{backfill}")["completed_at"], "the backfill", 900
        )
        return [run for run in self.runs(dag_id) if run["run_type"] == "backfill"]


def _path(run):
    return f"dags/{run['dag_id']}/dagRuns/{quote(run['dag_run_id'], safe='')}"


class Inbox:
    def __init__(self):
        self.emails, self.posts = [], []
        self.requests = []
        self.statuses = []
        """The webhook's next answers. After them it answers 200."""
        self.smtp_port, self.webhook_port = free_port(), None

    async def handle_RCPT(self, server, session, envelope, address, options):
        if address.startswith("refused@"):
            return "550 No such user"
        envelope.rcpt_tos.append(address)
        return "250 OK"

    async def handle_DATA(self, server, session, envelope):
        message = email.message_from_bytes(envelope.content, policy=email.policy.default)
        self.emails.append(
            f"{envelope.rcpt_tos} {message['Subject']}\n{message.get_body().get_content()}"
        )
        return "250 OK"

    @property
    def smtp_connection(self):
        extra = {"disable_ssl": True, "disable_tls": True}
        return json.dumps(
            {"conn_type": "smtp", "host": "127.0.0.1", "port": self.smtp_port, "extra": extra}
        )


@contextmanager
def inbox():
    """An SMTP server and a webhook."""
    box = Inbox()

    class Webhook(BaseHTTPRequestHandler):
        def do_POST(self):
            sent = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            box.requests.append((self.path, self.headers, sent))
            status = box.statuses.pop(0) if box.statuses else 200
            if status == 200:
                box.posts.append(sent.get("text") or sent["message"])
            self.send_response(status)
            self.send_header("Location", "/moved")
            self.end_headers()

        def do_GET(self):
            self.send_response(200)
            self.end_headers()

        def log_message(self, *arguments):
            pass

    smtp = Controller(box, hostname="127.0.0.1", port=box.smtp_port)
    smtp.start()
    try:
        with serving(HTTPServer(("127.0.0.1", 0), Webhook)) as box.webhook_port:
            yield box
    finally:
        smtp.stop()
