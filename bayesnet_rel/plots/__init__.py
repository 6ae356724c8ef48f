"""Pictures of studies, networks and maps. Each function takes and returns a matplotlib Axes."""

from bayesnet_rel.plots.maintenance import maintenance_pairs, risk_bound

__all__ = ["maintenance_pairs", "risk_bound"]
