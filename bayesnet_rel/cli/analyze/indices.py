"""What `analyze` prints as soon as the study ends. It imports no more than the study did."""

from bayesnet_rel.cli._output import print_table, print_text
from sampling.study import Study

_MEANINGS = {
    "lolp": "probability of losing load",
    "edns": "expected demand not supplied",
    "lole": "expected hours with loss",
    "eens": "expected energy not supplied",
    "lolf": "how often a loss begins",
    "lold": "how long a loss lasts",
}


def print_indices(study: Study) -> None:
    print_text(f"{study.description}\n{study._status()}")
    rows = ((name.upper(), each, _MEANINGS[name]) for name, each in study.indices.items() if each is not None)
    has_errors = study.lolp.kind == "interval" and study.lolp.value > 0
    print_table("How often", ["Index", "Value" + " ± standard error" * has_errors, ""], rows, left=3)
