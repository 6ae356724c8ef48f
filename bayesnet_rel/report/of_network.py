"""The page of a network that has no study, as one learnt from records."""

import warnings
from contextlib import suppress

import pandas as pd

import bayesnet_rel
from bayesnet_rel.network import ImpossibleEvidenceError, Network
from bayesnet_rel.plots import layers
from bayesnet_rel.plots.drawing.causes import causes_by_bus, main_causes
from bayesnet_rel.report.figures import inline_svg
from bayesnet_rel.report.page import DRAWING, filled
from cases.errors import ReliabilityWarning

_BUSES, _EDGES, _RESAMPLES = 15, 20, 10


def render_network(network: Network) -> str:
    parts, tables = network._parts, dict.fromkeys(["causes", "sets", "buses", "edges"], pd.DataFrame())
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ReliabilityWarning)  # the page marks the thin answers itself
        warnings.filterwarnings("ignore", "Glyph .* missing")
        with suppress(ImpossibleEvidenceError):
            tables["causes"], tables["sets"] = main_causes(network.causes()), network.explain()
            tables["buses"] = network.rank_buses().loc[lambda table: table["lolp"] > 0].head(_BUSES)
        if parts.about.get("dependence"):
            tables["edges"] = network.edges(resamples=_RESAMPLES).head(_EDGES)
        (share,), (stderr,) = parts.records.shares(parts.records.failed[:, None], parts.records.weight >= 0)
        return filled(
            "network.html",
            network=network,
            target=network._variables.target,
            lolp=network.probability("LOL"),
            counted_lolp=(share, stderr),
            by_bus=causes_by_bus(network, tables["buses"].index),
            figure=inline_svg("The network", 9.2, 5.8, layers.network, network, place=DRAWING),
            resamples=_RESAMPLES,
            version=bayesnet_rel.__version__,
            **tables,
        )
