"""Runs the command line, and sends it SIGKILL once a named function has returned.

python killed.py MODULE.ATTRIBUTE[:END OF ONE OF ITS ARGUMENTS] ARGUMENTS...
"""

import os
import pkgutil
import signal
import sys
from contextlib import suppress

import psutil

from dp_pageviews.cli import main

function, _, ending = sys.argv.pop(1).partition(":")
path, _, name = function.rpartition(".")
owner = pkgutil.resolve_name(path)
original = getattr(owner, name)


def and_then_die(*arguments, **options):
    result = original(*arguments, **options)
    if not ending or any(isinstance(each, str) and each.endswith(ending) for each in arguments):
        for child in psutil.Process().children(recursive=True):  # Spark would tidy up.
            with suppress(psutil.NoSuchProcess):
                child.kill()
        os.kill(os.getpid(), signal.SIGKILL)
    return result


setattr(owner, name, and_then_die)
main()
