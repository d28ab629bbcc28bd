"""Signs that a log is being misread. The messages give no number, since a task's log shows them."""

import logging
from collections import Counter
from collections.abc import Sequence

from dp_pageviews.errors import InputError
from dp_pageviews.inputs.site.log_files import LogFile
from dp_pageviews.inputs.site.log_formats.log_format import NO_AGENT
from dp_pageviews.settings import SiteSettings

log = logging.getLogger(__name__)

_LOG_ADDRESSES = "Log addresses and not host names, and check site.address_header."
_NOTABLE_SHARE = 0.2


def report_doubts(
    site: SiteSettings, logs: Sequence[LogFile], lines: Counter[str], signs: Counter[str]
) -> None:
    """Raises only if there is no view at all. The counters are those of `ViewCollector`."""
    views, without_address = lines["views"], lines["without_address"]
    if not views and without_address:
        raise InputError(f"The views have no IP address. {_LOG_ADDRESSES}")
    if not views and lines["bots"] and signs["without_agent"] == lines["bots"]:
        raise InputError(f"The log has no user agent. {NO_AGENT}")

    def is_notable(count: int, among: int) -> bool:
        return count > _NOTABLE_SHARE * among

    warnings = [warning for file in logs for warning in file.warnings]
    if is_notable(without_address, views + without_address):
        warnings.append(f"Many views have no IP address, and are left out. {_LOG_ADDRESSES}")
    if site.has_countries and is_notable(signs["without_country"], views):
        warnings.append(
            "Many views have no country, and are left out of the counts by country. Check "
            "site.geoip, site.country_header and site.address_header."
        )
    if not site.address_header and is_notable(signs["forwarded"], signs["sampled"]):
        warnings.append(
            "Many requests name another address than the one that they came from. If the site is "
            "behind a proxy or a CDN, name its header in site.address_header. Until then, readers "
            "are not told apart, and the guarantee does not hold."
        )
    if site.hosts and signs["without_host"]:
        warnings.append(
            "site.hosts is set, but some lines name no host, so they count whichever host they "
            "were for. Log the host, and give the format in site.log_format."
        )
    if signs["without_zone"]:
        warnings.append("The log's times have no zone, and are taken as UTC. Set site.time_zone.")
    for warning in dict.fromkeys(warnings):
        log.warning("%s", warning)
