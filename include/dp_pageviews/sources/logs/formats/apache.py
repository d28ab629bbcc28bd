"""Apache's LogFormat strings, in nginx's terms."""

import re

from dp_pageviews.errors import UsageError

_DIRECTIVE = re.compile(r"%[!\d,<>]*(?:\{([^}]*)\})?[<>]?(\^t[io]|[A-Za-z%])")
_STATEMENT = re.compile(
    r"""\s*(?:(?:LogFormat|CustomLog\s+\S+)\s+)?"((?:[^"\\]|\\.)*)"(?:\s+[\w-]+)?\s*"""
)
_VARIABLES = {
    "a": "remote_addr",
    "h": "remote_addr",
    "l": "word",
    "r": "request",
    "m": "request_method",
    "U": "request_uri",
    "s": "status",
    "v": "server_name",
    "V": "host",
    **dict.fromkeys("bBDIOSTkp", "body_bytes_sent"),  # Each is a number, or a dash.
}
_PREFIXES = {"i": "http_", "o": "sent_http_", "e": "", "n": ""}
_ISO_TIME = re.compile(r"(%F|%Y[-/]%m[-/]%d)[T ](%T|%H:%M:%S)( ?%z|Z)?")
_LOCAL_TIME = re.compile(r"%d/%b/%Y:(%T|%H:%M:%S)( %z)?")


def is_apache_format(log_format: str) -> bool:
    return "$" not in log_format and bool(_DIRECTIVE.search(log_format))


def apache_template(log_format: str) -> str:
    """It may be pasted as the configuration has it, with its quotation marks and its name."""
    if statement := _STATEMENT.fullmatch(log_format):
        log_format = statement[1]
    text = log_format.strip().replace('\\"', '"').replace("\\t", "\t").replace("%U%q", "%U")
    if re.search(r"%a\b", text):  # Unlike %h, it is the reader's address behind mod_remoteip.
        text = re.sub(r"%h\b", "%l", text)
    return _DIRECTIVE.sub(lambda found: _variable_for(found[1] or "", found[2]), text)


def _variable_for(argument: str, letter: str) -> str:
    if letter == "%":
        return "%"
    if letter == "t":
        return _time_variable(argument.removeprefix("begin:").removeprefix("end:"))
    if letter in _PREFIXES:
        name = _PREFIXES[letter] + re.sub(r"\W", "_", argument.lower())
    elif argument == "c":  # The address of the connection, which may be a proxy's.
        name = "word"
    else:
        name = _VARIABLES.get(letter, "other")
    return "${" + name + "}"


def _time_variable(form: str) -> str:
    if not form:
        return "[${time_local}]"
    if form in ("sec", "msec", "usec"):
        return "${msec}"
    if form in ("msec_frac", "usec_frac"):
        return "${body_bytes_sent}"
    for pattern, name in ((_ISO_TIME, "${time_iso8601}"), (_LOCAL_TIME, "${time_local}")):
        text, matches = pattern.subn(name, form)
        if matches and "%" not in text:
            return text
    raise UsageError(f"site.log_format: the time %{{{form}}}t is not supported. Log %t.")
