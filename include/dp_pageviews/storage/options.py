"""Which of [storage_options] go to which kind of store."""

from collections.abc import Iterable, Mapping
from typing import Any

_FAMILIES = {"s3a": "s3", "gcs": "gs", "abfs": "az", "abfss": "az", "ssh": "sftp", "https": "http"}
_KINDS = {"s3", "gs", "az", "sftp", "ftp", "http", "hdfs", "webhdfs"}
# Options that one library alone understands, and that break the others.
_ONLY_FOR = {
    "s3": {"key", "secret", "profile", "config_kwargs", "s3_additional_kwargs", "use_ssl"},
    "gs": {"project", "access", "consistency", "default_location"},
    "az": {
        "account_name",
        "account_key",
        "account_host",
        "connection_string",
        "sas_token",
        "credential",
        "tenant_id",
        "client_id",
        "client_secret",
    },
    "sftp": {"key_filename", "look_for_keys", "allow_agent", "host_key_policy", "passphrase"},
}
_BESIDE_S3_KEYS = {"token", "endpoint_url", "client_kwargs"}
_LOGIN = ("username", "password", "port")


def kind_of(scheme: str) -> str:
    return _FAMILIES.get(scheme, scheme)


def options_for(scheme: str, options: Mapping[str, Any]) -> dict[str, Any]:
    """The flat options that are not another store's, and on top of them the scheme's own table."""
    kind = kind_of(scheme)
    tables = {name: table for name, table in options.items() if kind_of(name) in _KINDS}
    if "::" in scheme:  # fsspec hands each table of a chained URL to its store.
        return dict(options)
    foreign = {name for other, names in _ONLY_FOR.items() if other != kind for name in names}
    if kind != "s3" and options.keys() & {"key", "secret", "profile"}:
        foreign |= _BESIDE_S3_KEYS
    found = {
        n: v
        for n, v in options.items()
        if n not in tables and (n not in foreign or kind not in _KINDS)
    }
    for name, table in tables.items():
        found |= table if kind_of(name) == kind else {}
    return found


def with_login_for_sftp(options: Mapping[str, Any], places: Iterable[object]) -> dict[str, Any]:
    """If a path is on SFTP, a flat user and password are for it. s3fs would take them for keys."""
    if not any(str(place).startswith(("sftp://", "ssh://")) for place in places):
        return dict(options)
    login = {name: options[name] for name in _LOGIN if name in options}
    others = {name: value for name, value in options.items() if name not in login}
    return others | {"sftp": login | options.get("sftp", {})}


def check_options(options: dict[str, Any]) -> dict[str, Any]:
    for name, table in options.items():
        if kind_of(name) in _KINDS and not isinstance(table, dict):
            raise ValueError(f"{name} must be a table of that store's options")
    return options
