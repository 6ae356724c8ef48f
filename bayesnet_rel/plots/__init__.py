"""Pictures of studies, networks and maps. Each function takes and returns a matplotlib Axes."""

from bayesnet_rel.plots.active_learning import bart_convergence
from bayesnet_rel.plots.maintenance import maintenance_pairs, risk_bound

__all__ = ["bart_convergence", "maintenance_pairs", "risk_bound"]
