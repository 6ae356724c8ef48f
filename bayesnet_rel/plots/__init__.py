"""Pictures of studies, networks and maps. Each function takes and returns a matplotlib Axes."""

import importlib
from importlib.util import find_spec
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from bayesnet_rel.plots._api import *  # noqa: F403


def __getattr__(name: str) -> object:
    # matplotlib loads on first use, as the command line shares the words of the pictures without drawing.
    if name == "__all__" or not (name.startswith("_") or find_spec(f"{__name__}.{name}")):
        api = importlib.import_module("bayesnet_rel.plots._api")
        if name == "__all__" or name in api.__all__:
            return getattr(api, name)
    raise AttributeError(f"module 'bayesnet_rel.plots' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(importlib.import_module("bayesnet_rel.plots._api").__all__)
