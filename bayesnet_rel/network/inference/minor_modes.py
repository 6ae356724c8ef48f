"""Which of the minor modes a question needs.

A network may know a thousand ways to lose load, of which any one question needs a few. Together they would
be too many to compile, so those are left out that cannot move the answer by a thousandth of itself, and
the less likely of the rest take part in a rough form.
"""

from collections.abc import Iterable, Sequence

import numpy as np
from scipy.sparse import csr_array

from bayesnet_rel.network.structure.records import Floats
from bayesnet_rel.network.structure.roots import Roots
from bayesnet_rel.network.structure.trees import Mode, Split, thresholds
from bayesnet_rel.network.structure.variables import Variables

TOLERANCE = 1e-3


class MinorModes:
    def __init__(self, variables: Variables, modes: Sequence[Mode]) -> None:
        self.variables = variables
        self.numbers = np.array([number for number, mode in enumerate(modes) if mode.rarity], dtype=np.int64)
        minor = [modes[number] for number in self.numbers]
        self._log_rarity = np.log([mode.rarity for mode in minor])
        self._reads = self._rows([self._read_by(mode) for mode in minor])
        self._needs = self._rows([needed_by(mode, len(variables.components)) for mode in minor])

    def ranked(self, among: Iterable[int], roots: Roots) -> tuple[list[int], Floats]:
        """Those of these modes that are minor, the likeliest first, and at most how likely each is."""
        variables, before = self.variables, self.variables.usual_chance
        assert before is not None
        now = roots.mean
        rise = np.maximum(now / before.clip(min=1e-300), (1 - now) / (1 - before).clip(min=1e-300)).clip(
            min=1
        )
        by_hour = np.log((roots.share / variables.load.probability.clip(min=1e-300)).max())
        most_out = (roots.chance.max(axis=0) @ variables.links.implies).clip(1e-300, 1)
        logs = np.minimum(
            self._log_rarity + by_hour + self._reads @ np.log(rise), self._needs @ np.log(most_out)
        )
        places = np.flatnonzero(np.isin(self.numbers, list(among)))
        places = places[np.argsort(-logs[places], kind="stable")]
        return self.numbers[places].tolist(), np.exp(logs[places])

    def _read_by(self, mode: Mode) -> list[int]:
        variables, events = self.variables, set()
        for variable in thresholds(mode.occurs):
            if plant := variables.plant(variable):
                events.update(plant.units)
            elif variable == variables.reserve_variable:
                events.update(np.flatnonzero(variables.reserve.steps).tolist())
            elif variable < len(variables.components):
                events.add(variable)
        return sorted({source for event in events for source in variables.links.sources.get(event, [event])})

    def _rows(self, lists: Sequence[Sequence[int]]) -> csr_array:
        starts, events = np.cumsum([0, *map(len, lists)]), np.concatenate([[], *lists]).astype(np.int64)
        return csr_array((np.ones(len(events)), events, starts), (len(lists), len(self.variables.components)))


def needed_by(mode: Mode, events: int) -> list[int]:
    """The outages without which the mode never occurs."""
    needed, tree = [], mode.occurs
    while isinstance(tree, Split) and 0 in (tree.low, tree.high):
        needed += [tree.variable] * (tree.low == 0 and tree.variable < events)
        tree = tree.high if tree.low == 0 else tree.low
    return needed
