"""Which double outages to try, on a grid that has too many to try them all."""

import numpy as np
from scipy.sparse import csr_array, triu

from opf_rel.compiled import Ints
from sampling.methods.importance.constants import HUB_COMPONENTS
from sampling.states.problem import Problem


def every_pair(components: Ints) -> Ints:
    return components[np.column_stack(np.triu_indices(len(components), 1))]


def promising_pairs(problem: Problem, likely_first: Ints, most: int) -> Ints:
    """The likeliest pairs anywhere, and the likeliest at most one branch apart, which overload each other."""
    likely_first = likely_first[likely_first < len(problem.system.arrays.unavailability)]
    arrays, place = problem.system.arrays, np.arange(len(likely_first))
    ends = (np.r_[arrays.unit_bus, end][likely_first] for end in (arrays.from_bus, arrays.to_bus))
    entries = (np.r_[place, place], np.concatenate(list(ends)))
    at_bus = csr_array((np.ones(2 * len(place)), entries), (len(place), problem.buses))
    at_bus = at_bus[:, at_bus.sum(axis=0) <= HUB_COMPONENTS]
    near = triu(at_bus @ (at_bus.T @ at_bus) @ at_bus.T, 1)
    pairs = likely_first[np.column_stack([near.row, near.col])]
    anywhere = every_pair(likely_first[: int(np.sqrt(most / 4))])
    order = np.argsort(-problem.unavailability[pairs].prod(axis=1), kind="stable")
    return np.concatenate([anywhere, pairs[order[: most - len(anywhere)]]])
