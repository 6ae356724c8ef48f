"""The Bayesian network: learning, inference, ranking and exchange."""

from bayesnet_rel.network.errors import ImpossibleEvidenceError, TooLargeError
from bayesnet_rel.network.learning import learn
from bayesnet_rel.network.network import Network, load_network

__all__ = ["ImpossibleEvidenceError", "Network", "TooLargeError", "learn", "load_network"]
