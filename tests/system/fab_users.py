"""Run in an Airflow with the FAB auth manager: a viewer, and a user of the current era's DAG."""

import sys

from airflow.providers.fab.auth_manager.cli_commands.utils import get_application_builder

DAG, RUNS = "DAG:dp_pageviews_current", "DAG Run:dp_pageviews_current"
RIGHTS = [
    *((action, DAG) for action in ("can_read", "can_edit")),
    *((action, RUNS) for action in ("can_read", "can_create")),
    *((action, "Backfills") for action in ("can_read", "can_create")),
    ("can_read", "Website"),
]

with get_application_builder() as builder:
    security = builder.sm
    security.sync_roles()
    role = security.add_role("One")
    for right in RIGHTS:
        security.add_permission_to_role(role, security.create_permission(*right))
    for name, user_role in (("one", role), ("viewer", security.find_role("Viewer"))):
        security.add_user(name, name, name, f"{name}@localhost", user_role, password=sys.argv[1])
