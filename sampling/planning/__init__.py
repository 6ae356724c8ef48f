"""From causes to decisions: what a change is worth, and what to build."""

from sampling.planning.building.plan import Plan, reinforce
from sampling.planning.comparison import Comparison, compare
from sampling.planning.credit import capacity_credit, load_margin
from sampling.planning.marginal.value import MarginalValue, marginal_value
from sampling.planning.matching import Match

__all__ = [
    "Comparison",
    "MarginalValue",
    "Match",
    "Plan",
    "capacity_credit",
    "compare",
    "load_margin",
    "marginal_value",
    "reinforce",
]
