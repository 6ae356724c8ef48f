"""Power system reliability studies that say why load is lost.

>>> import bayesnet_rel as br
>>> study = br.assess(br.load_case("rbts"))
>>> br.learn(study).causes(bus=6).index[0]
'L9'
"""

import importlib
import importlib.util
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from bayesnet_rel import plots as plots
    from bayesnet_rel._api import *  # noqa: F403

__version__ = "0.1.0"


def _refuse_shadows() -> None:
    """Our packages have plain names, so a user's own file of the same name would be imported instead."""
    for package in ("cases", "opf_rel", "sampling", "som_rel", "ml_rel"):
        spec = importlib.util.find_spec(package)
        ours = Path(__file__).resolve().parent.with_name(package) / "__init__.py"
        if spec and spec.origin and Path(spec.origin).resolve() != ours:
            raise ImportError(f"{spec.origin} hides bayesnet-rel's own package '{package}': rename it.")


_refuse_shadows()


def __getattr__(name: str) -> object:
    # The libraries load on first use, so that `bayesnet-rel --help` answers at once.
    if name == "plots":
        return importlib.import_module("bayesnet_rel.plots")
    if name == "__all__" or not name.startswith("_"):
        api = importlib.import_module("bayesnet_rel._api")
        if name == "__all__" or name in api.__all__:
            return getattr(api, name)
    raise AttributeError(f"module 'bayesnet_rel' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*importlib.import_module("bayesnet_rel._api").__all__, "plots", "__version__"]
