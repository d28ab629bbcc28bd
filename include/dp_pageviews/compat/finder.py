"""An import hook that serves the tables in `moved`."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder
from itertools import chain
from types import ModuleType
from typing import Any

from dp_pageviews.compat.moved import MOVED, RENAMED

_PACKAGE = "dp_pageviews."


class _Finder(MetaPathFinder):
    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if not name.startswith(_PACKAGE):
            return None
        homes, spec = MOVED.get(name.removeprefix(_PACKAGE)), PathFinder.find_spec(name, path)
        # An upgraded checkout keeps old folders for their __pycache__. Those have no origin.
        if spec is None or spec.origin is None:
            if homes is None:
                return None
            return ModuleSpec(name, _Loader(homes, None), is_package=not homes)
        spec.loader = _Loader(homes or (), spec.loader)
        return spec


class _Loader(Loader):
    """Loads the module, if there still is one, and looks up what it lacks in its names' homes."""

    def __init__(self, homes: Sequence[str], loader: Loader | None) -> None:
        self._homes, self._loader = [_PACKAGE + home for home in homes], loader

    def __getattr__(self, name: str) -> Any:
        return getattr(self._loader, name)

    def exec_module(self, module: ModuleType) -> None:
        if self._loader:
            self._loader.exec_module(module)
        elif len(self._homes) == 1:  # The very same module, so that setting a name in it works too.
            sys.modules[module.__name__] = module = import_module(self._homes[0])

        def look_up(name: str) -> Any:
            if name == "__all__":
                names = {n for m in (module, *map(import_module, self._homes)) for n in vars(m)}
                names |= {old for old, new in RENAMED.items() if names & set(new.split())}
                return sorted(n for n in names if not n.startswith("_"))
            candidates = [] if name.startswith("_") else [name, *RENAMED.get(name, "").split()]
            for wanted in candidates:
                for home in chain([module], map(import_module, self._homes)):
                    if wanted in vars(home):
                        return vars(home)[wanted]
            raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")

        vars(module).setdefault("__getattr__", look_up)


def install() -> None:
    sys.meta_path.insert(0, _Finder())
