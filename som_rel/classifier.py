"""A trained map that stands in for the model, and its saved file."""

import numpy as np
from numpy.typing import ArrayLike

from cases.errors import InputError
from cases.grid.system import System
from cases.hours.timeline import Timeline, checked_load_factors
from cases.saved import StrPath, read_saved, system_from_json, system_to_json, write_saved
from opf_rel.compiled import Ints
from opf_rel.model import timeline_by_state
from opf_rel.states import Packed, checked_down, pack
from sampling.methods.search.space import Space
from som_rel.answers import Mask
from som_rel.features import Features
from som_rel.maps import Map, nearest

_KIND, _VERSION = "classifier", 1
_SAME_NETWORK = ("pd_mw", "unit_bus", "pmax_mw", "from_bus", "to_bus", "x_pu", "limit_mw", "dc_max_mw")
_FEATURE_SETTINGS = ("has_loads", "has_branches", "spread_mw")
_ROUNDING = 1e-9


class Classifier:
    """Labels a state by the nearest labelled neuron of its `map`. `classify` trains one.

    `model` names the model that taught it, and `load_range_mw` the least and most total load it knows.

    >>> import numpy as np, bayesnet_rel as br, som_rel
    >>> system = br.load_case("rbts")
    >>> classifier = som_rel.classify(system, solves=60).classifier
    >>> classifier.predict([np.isin(system.components, out) for out in (["G1"], ["G1", "G2"], ["L9"])])
    array([False,  True,  True])
    """

    def __init__(
        self, features: Features, group: Ints, map: Map, model: str, load_range_mw: tuple[float, float]
    ) -> None:
        self._features, self.map, self.model, self.load_range_mw = features, map, model, load_range_mw
        # Of identical components, the map has only ever seen the first ones down.
        self._group, self._space = group, Space(np.full(len(group), 0.5), group)

    @property
    def system(self) -> System:
        """The system that it was trained on."""
        return self._features.system

    def predict(self, down: ArrayLike, load: ArrayLike = 1.0) -> Mask:
        """Whether each state is taken to lose load. The arguments are those of a model's `curtail`."""
        states = checked_down(down, len(self.system.components))
        timeline = timeline_by_state(self.system, checked_load_factors(load), len(states))
        self._check_load(timeline)
        hour = np.arange(len(states)) if timeline.hours > 1 else np.zeros(len(states), dtype=np.int64)
        bits = np.pad(states, ((0, 0), (0, len(self.system.unit_states))))
        return self._label(pack(bits), hour, timeline)

    def save(self, path: StrPath) -> None:
        """Write the classifier to one file, which `load_classifier` opens."""
        features = self._features
        header = {
            "system": system_to_json(self.system),
            "model": self.model,
            "load_range_mw": self.load_range_mw,
            **{name: getattr(features, name) for name in _FEATURE_SETTINGS},
        }
        arrays = {name: getattr(self.map, name) for name in ("weights", "scale", "hits", "lost")}
        arrays["group"] = self._group
        if features.boundary is not None:
            arrays["boundary"] = features.boundary
        write_saved(path, _KIND, _VERSION, header, arrays)

    def _label(self, states: Packed, hour: Ints, timeline: Timeline) -> Mask:
        is_labelled = self.map.hits > 0
        neurons, lost = self.map.weights[is_labelled] * self.map.scale, self.map.lost[is_labelled]
        parts = self._features.points_in_parts(self._space.canonical(states), hour, timeline)
        return np.concatenate([lost[nearest(points, neurons)] for points in parts])

    def _check_suits(self, system: System, model: str, timeline: Timeline) -> None:
        """Outage data may differ, as it changes only how often a state is drawn."""
        ours, theirs = (vars(each.arrays) | {"x_pu": each.branches["x_pu"]} for each in (self.system, system))
        is_same = all(np.array_equal(ours[name], theirs[name]) for name in _SAME_NETWORK)
        if not is_same or _further_events(self.system) != _further_events(system):
            raise InputError(
                f"The classifier was trained on {self.system.name}, whose loads, units or branches differ "
                "from this system's. Train another."
            )
        if model != self.model:
            raise InputError(
                f"The classifier learned the {self.model} model, not {model}. "
                "Give that model, or train another."
            )
        self._check_load(timeline)

    def _check_load(self, timeline: Timeline) -> None:
        load_mw, (least_mw, most_mw) = timeline.load_mw(self.system), self.load_range_mw
        outside = load_mw[(load_mw < least_mw * (1 - _ROUNDING)) | (load_mw > most_mw * (1 + _ROUNDING))]
        if len(outside):
            known = f"{least_mw:,.6g}" + (f" to {most_mw:,.6g}" if most_mw > least_mw else "")
            raise InputError(
                f"The classifier knows a total load of {known} MW, not {outside[0]:,.6g}. Give the load "
                "that it was trained at, or train another over a profile that covers this one."
            )

    def __repr__(self) -> str:
        return f"<Classifier for {self.system.name}, {self.model} model: {self.map!r}>"


def _further_events(system: System) -> tuple[object, ...]:
    events = system.events
    if events.are_plain:
        return ()
    return events.names, [each.tolist() for each in events.takes_out.sorted_indices().nonzero()]


def load_classifier(path: StrPath) -> Classifier:
    """Open a classifier that `Classifier.save` wrote.

    >>> import tempfile, bayesnet_rel as br, som_rel
    >>> system = br.load_case("rbts")
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     som_rel.classify(system, solves=60).classifier.save(f"{folder}/rbts.som")
    ...     classifier = som_rel.load_classifier(f"{folder}/rbts.som")
    >>> som_rel.classify(system, classifier=classifier, seed=1).evaluations
    0
    """
    with read_saved(path, _KIND, _VERSION) as (_, header, arrays):
        settings = {name: header[name] for name in _FEATURE_SETTINGS}
        features = Features(system_from_json(header["system"]), boundary=arrays.get("boundary"), **settings)
        trained = Map(arrays["weights"], features.names, arrays["scale"], arrays["hits"], arrays["lost"])
        grid, count = trained.hits.shape, len(features.names)
        if (trained.weights.shape, trained.lost.shape) != ((*grid, count), grid) or not trained.hits.any():
            raise ValueError("its map does not fit its system")
        if arrays["group"].shape != (len(features.system.events),):
            raise ValueError("its groups do not fit its system")
        if not np.allclose(trained.scale, features.scale, atol=0):
            raise ValueError("its features have other scales")
        least_mw, most_mw = header["load_range_mw"]
        return Classifier(features, arrays["group"], trained, header["model"], (least_mw, most_mw))
