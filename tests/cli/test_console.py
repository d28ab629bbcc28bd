import re
import sys

import pytest

from dp_pageviews import __version__
from tests.support.homes import DAY, run_process

NOISY_STEP = """
import logging, os, subprocess, warnings
from dp_pageviews import cli, steps

def noisy(*arguments, **options):
    print("secret printed")
    warnings.warn("secret warned")
    logging.getLogger("py4j").error("secret logged")
    os.write(1, b"secret \\xff written\\n")
    subprocess.run("echo secret from a child >&2", shell=True)
    logging.getLogger("dp_pageviews.steps").info("our own line")
    {ending}

steps.aggregate = noisy
cli.main()
"""


@pytest.mark.parametrize("ending", ["pass", "raise ValueError('secret raised')"])
def test_what_a_library_says_goes_to_private_logs_alone(settings, ending):
    arguments = ["aggregate", "--home", settings.home, "--day", str(DAY)]
    result = run_process([sys.executable, "-c", NOISY_STEP.format(ending=ending), *arguments])
    assert result.code == (ending != "pass") and "secret" not in result.output
    assert result.output.startswith("our own line\n")
    kept = "".join(file.read_text() for file in (settings.paths.private / "logs").iterdir())
    assert all(word in kept for word in ("printed", "warned", "logged", "written", "child"))


def test_the_version_and_the_flags_in_the_help(cli):
    assert cli(None, "--version").output == f"dp-pageviews {__version__}\n"
    assert re.search(r"--dry-run +Show the plan", cli(None, "run", "--help").output)
