"""Which states to look at, and the indices: samplers, searches, `assess` and `Study`."""

from sampling.assessment import assess, load_study
from sampling.engine.evaluation import evaluate
from sampling.engine.protocol import Sampler
from sampling.loss_functions.model_loss import loss_function
from sampling.loss_functions.subset import SubsetResult, subset_simulation
from sampling.methods.enumeration import Enumeration
from sampling.methods.importance.method import Importance
from sampling.methods.search.methods import AntColony, GeneticAlgorithm, ImmuneSystem, ParticleSwarm
from sampling.methods.sequential import Sequential
from sampling.results.estimate import Estimate
from sampling.study import Study

__all__ = [
    "AntColony",
    "Enumeration",
    "Estimate",
    "GeneticAlgorithm",
    "ImmuneSystem",
    "Importance",
    "ParticleSwarm",
    "Sampler",
    "Sequential",
    "Study",
    "SubsetResult",
    "assess",
    "evaluate",
    "load_study",
    "loss_function",
    "subset_simulation",
]
