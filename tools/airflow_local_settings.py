"""Makes SQLite's writers wait their turn. LocalAirflow copies this into Airflow's config folder.

Airflow creates a backfill's runs in savepoints that read and then write. SQLite refuses such a
write at once, whatever its timeout, if another process has written since the read.
"""

import sqlite3
from typing import Any

from sqlalchemy import Engine, event


@event.listens_for(Engine, "connect")
def wait_for_the_lock(connection: Any, record: Any) -> None:
    if "sqlite" in type(connection).__module__:
        connection.cursor().execute("PRAGMA busy_timeout = 120000")


@event.listens_for(Engine, "savepoint")
def take_the_lock_before_reading(connection: Any, name: str) -> None:
    raw = connection.connection.dbapi_connection
    if isinstance(raw, sqlite3.Connection) and not raw.in_transaction:
        raw.execute("BEGIN IMMEDIATE")
