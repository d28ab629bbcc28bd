"""Runs the command line, and sends it SIGKILL once a named function has returned.

python killed.py MODULE:ATTRIBUTE ARGUMENTS...
"""

import os
import pkgutil
import signal
import sys

from dp_pageviews.cli import main

path, _, name = sys.argv.pop(1).rpartition(".")
owner = pkgutil.resolve_name(path)
original = getattr(owner, name)


def and_then_die(*arguments, **options):
    original(*arguments, **options)
    os.kill(os.getpid(), signal.SIGKILL)


setattr(owner, name, and_then_die)
main()
