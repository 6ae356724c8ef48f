"""The public names of `plots`."""

from bayesnet_rel.plots.accuracy import convergence, validation
from bayesnet_rel.plots.active_learning import bart_convergence
from bayesnet_rel.plots.bus_charts import bus_ranking, comparison
from bayesnet_rel.plots.cause_charts import causes, heat_map
from bayesnet_rel.plots.chronology import event, risk_calendar
from bayesnet_rel.plots.grid_map import grid
from bayesnet_rel.plots.layers import network
from bayesnet_rel.plots.maintenance import maintenance_pairs, risk_bound
from bayesnet_rel.plots.maps import component_planes, labelled_map, u_matrix
from bayesnet_rel.plots.planning import capacity_credit, compare, load_margin, marginal_value, reinforce
from bayesnet_rel.plots.searches import search_efficiency

__all__ = [
    "bart_convergence",
    "bus_ranking",
    "capacity_credit",
    "causes",
    "compare",
    "comparison",
    "component_planes",
    "convergence",
    "event",
    "grid",
    "heat_map",
    "labelled_map",
    "load_margin",
    "maintenance_pairs",
    "marginal_value",
    "network",
    "reinforce",
    "risk_bound",
    "risk_calendar",
    "search_efficiency",
    "u_matrix",
    "validation",
]
