"""`make demo-site`: write a month of a synthetic site's logs, and publish its dashboard."""

import subprocess
import sys
from datetime import timedelta

from dp_pageviews.policy.eras import yesterday
from dp_pageviews.settings import FILE_NAME
from tools import synthetic_site
from tools.local_airflow import CHECKOUT

HOME = CHECKOUT / ".local/demo-site"


def command(*arguments: str) -> None:
    print(f"\n$ dp-pageviews {' '.join(arguments)}", flush=True)
    line = [sys.executable, "-m", "dp_pageviews", *arguments, "--home", "."]
    if exit_code := subprocess.run(line, cwd=HOME).returncode:
        sys.exit(exit_code)


def main() -> None:
    print(f"Writing a month of synthetic logs of {synthetic_site.NAME}", flush=True)
    synthetic_site.write_site(HOME)
    # Just after midnight, `update` would still wait for yesterday's last lines.
    synthetic_site.write_month(HOME / "logs", yesterday() - timedelta(days=1))
    settings = HOME / FILE_NAME
    settings.unlink(missing_ok=True)
    files = ["--pages", "sitemap.xml", "--logs", "logs/access.log*", "--geoip", "countries.mmdb"]
    command("init", "--site", synthetic_site.NAME, *files)
    settings.write_text(settings.read_text().replace("[site]", "[site]\nsynthetic = true"))
    command("update")
    print(
        f"\nTo see the dashboard: {sys.executable} -m http.server --bind 127.0.0.1 -d {HOME}/public"
        "\nThen open http://127.0.0.1:8000/"
    )


if __name__ == "__main__":
    main()
