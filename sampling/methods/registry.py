"""The methods by name."""

from typing import Any

from cases.errors import InputError, unknown_name
from sampling.engine.protocol import Method, Sampler
from sampling.methods.convolution import Convolution
from sampling.methods.crude import Crude, UserMethod
from sampling.methods.enumeration import Enumeration
from sampling.methods.importance.method import Importance
from sampling.methods.search.methods import AntColony, GeneticAlgorithm, ImmuneSystem, ParticleSwarm
from sampling.methods.sequential import Sequential

METHODS: dict[str, Any] = {
    "importance": Importance,
    "crude": Crude,
    "enumeration": Enumeration,
    "convolution": Convolution,
    "sequential": Sequential,
    "ga": GeneticAlgorithm,
    "pso": ParticleSwarm,
    "acs": AntColony,
    "ais": ImmuneSystem,
}


def make_method(method: str | Method | Sampler) -> Method:
    """The method that the `method` argument stands for."""
    if isinstance(method, str):
        if method not in METHODS:
            raise unknown_name("method", method, METHODS)
        return METHODS[method]()
    if not isinstance(method, type):
        if isinstance(method, Method):
            return method
        if isinstance(method, Sampler):
            return UserMethod(method)
    raise InputError(
        f"method must be one of {', '.join(METHODS)}, an object with settings such as Enumeration(gap=0.01), "
        f"or one with propose(system, size, rng), not {method!r}."
    )
