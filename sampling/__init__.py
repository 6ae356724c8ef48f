"""Which states to look at, and the indices: samplers, searches, `assess` and `Study`."""

from sampling.assessment import assess, load_study
from sampling.enumeration import Enumeration
from sampling.estimate import Estimate
from sampling.evaluation import evaluate
from sampling.findings import Sampler
from sampling.importance.method import Importance
from sampling.loss import loss_function
from sampling.search.methods import AntColony, GeneticAlgorithm, ImmuneSystem, ParticleSwarm
from sampling.study import Study
from sampling.subset import SubsetResult, subset_simulation

__all__ = [
    "AntColony",
    "Enumeration",
    "Estimate",
    "GeneticAlgorithm",
    "ImmuneSystem",
    "Importance",
    "ParticleSwarm",
    "Sampler",
    "Study",
    "SubsetResult",
    "assess",
    "evaluate",
    "load_study",
    "loss_function",
    "subset_simulation",
]
