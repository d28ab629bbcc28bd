"""Starts Spark's Python workers with the job's libraries loaded once, and not in each of them."""

import gc
import sys
from importlib import import_module
from importlib.machinery import PathFinder
from pathlib import Path

_LIBRARIES = ("pandas", "pyarrow.acero", "pyarrow.parquet", "pydantic.main", "flint")


def _prefer_the_installed_pyspark() -> None:
    """Spark puts archives of it first, which are compiled anew, and read again for each task."""
    unpacked = [entry for entry in sys.path if not entry.endswith((".zip", ".jar"))]
    spec = PathFinder.find_spec("pyspark", unpacked)
    if spec and spec.origin and PathFinder.find_spec("py4j", unpacked):
        for entry in [e for e in sys.path if Path(e).is_relative_to(Path(str(spec.origin)).parent)]:
            sys.path.remove(entry)
            sys.path_importer_cache.pop(entry, None)


if __name__ == "__main__":
    gc.disable()
    _prefer_the_installed_pyspark()
    daemon = import_module("pyspark.daemon")
    for library in _LIBRARIES:
        import_module(library)
    gc.freeze()
    gc.enable()
    daemon.manager()
