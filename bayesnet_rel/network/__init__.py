"""The Bayesian network: learning, inference, ranking and exchange."""

from bayesnet_rel.network.building import learn
from bayesnet_rel.network.learning.from_records.outage_log import OutageLog
from bayesnet_rel.network.network import Network, load_network
from bayesnet_rel.network.structure.errors import ImpossibleEvidenceError, TooLargeError

__all__ = ["ImpossibleEvidenceError", "Network", "OutageLog", "TooLargeError", "learn", "load_network"]
