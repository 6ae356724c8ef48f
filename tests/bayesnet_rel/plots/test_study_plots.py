import itertools
from functools import cache

import numpy as np
import pytest
from awkward_names import BUSES, COMPONENTS, awkward_system
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.text import Text

import bayesnet_rel as br
from bayesnet_rel import plots

PLOTS = {
    "grid": lambda study, network, **ax: plots.grid(study, network, **ax),
    "network": lambda study, network, **ax: plots.network(network, system=study.system, **ax),
    "causes": lambda study, network, **ax: plots.causes(network, system=study.system, **ax),
    "heat_map": lambda study, network, **ax: plots.heat_map(network, **ax),
    "bus_ranking": lambda study, network, **ax: plots.bus_ranking(study, **ax),
    "convergence": lambda study, network, **ax: plots.convergence(study, **ax),
    "comparison": lambda study, network, **ax: plots.comparison(study, study, labels=("$a$", "$\\b{$"), **ax),
}


@cache
def results(case):
    system = awkward_system() if case == "awkward" else br.load_case(case)
    study = br.assess(system, "crude", samples=20_000, frequency=False)
    return study, br.learn(study)


def drawn_texts(ax, monkeypatch):
    """Each text that reaches the canvas, with its box."""
    drawn, draw = {}, Text.draw

    def spy(text, renderer):
        draw(text, renderer)
        if text.get_visible() and text.get_text():
            drawn[text] = text.get_window_extent(renderer).padded(-1)

    monkeypatch.setattr(Text, "draw", spy)
    ax.figure.draw_without_rendering()
    return [(text.get_text(), box) for text, box in drawn.items()]


@pytest.mark.parametrize("case", ["rts24", "awkward"])
@pytest.mark.parametrize("name", PLOTS)
def test_no_label_overlaps_another_or_leaves_the_figure(name, case, monkeypatch):
    ax = PLOTS[name](*results(case))
    texts = drawn_texts(ax, monkeypatch)
    assert len(texts) > 5
    assert not [(a, b) for (a, one), (b, other) in itertools.combinations(texts, 2) if one.overlaps(other)]
    assert not [text for text, box in texts if ax.figure.bbox.count_contains(box.corners()) < 4]
    assert not [text for text, _ in texts if "$" in text.replace(r"\$", "")]


def test_a_given_axes_is_drawn_on_and_returned():
    for plot in PLOTS.values():
        ax = Figure().add_subplot()
        assert plot(*results("awkward"), ax=ax) is ax
        assert ax.get_title("left")


def test_causes_shows_the_networks_numbers():
    _, network = results("rts24")
    table = 100 * network.causes(bus=13).head(3)
    ax = plots.causes(network, bus=13, top=3)
    prior, posterior, (_, _, (whiskers,)) = ax.containers
    assert [label.get_text() for label in ax.get_yticklabels()] == list(table.index)
    assert prior.datavalues == pytest.approx(table["prior"].to_numpy())
    assert posterior.datavalues == pytest.approx(table["posterior"].to_numpy())
    lengths = [np.ptp(segment[:, 0]) for segment in whiskers.get_segments()]
    assert lengths == pytest.approx(2 * 1.96 * table["sampled_stderr"].to_numpy(), rel=1e-3)


def test_ranking_and_comparison_show_the_studies_numbers():
    study, _ = results("rts24")
    best = study.buses["eens_mwh"].nlargest(4)
    ax = plots.bus_ranking(study, index="eens_mwh", top=4)
    assert ax.containers[0].datavalues == pytest.approx(best.to_numpy())
    assert [label.get_text() for label in ax.get_yticklabels()] == [f"Bus {bus}" for bus in best.index]

    lighter = br.assess(study.system, "crude", load=0.9, samples=20_000, frequency=False)
    ax = plots.comparison(study, lighter, top=3)
    buses = [int(label.get_text().split()[1]) for label in ax.get_yticklabels()[1:]]
    for marks, each in zip(ax.containers, (study, lighter), strict=True):
        assert list(marks[0].get_xdata()) == pytest.approx([each.lolp.value, *each.buses["lolp"][buses]])


def test_heat_map_cells_are_posteriors():
    _, network = results("awkward")
    ax = plots.heat_map(network, top=3)
    row = [label.get_text() for label in ax.get_yticklabels()].index(f"Bus {BUSES[3]}")
    column = [label.get_text() for label in ax.get_xticklabels()].index(COMPONENTS["G4"])
    expected = 100 * network.causes(BUSES[3]).at[COMPONENTS["G4"], "posterior"]
    assert ax.collections[0].get_array()[row, column] == pytest.approx(expected)


def test_edges_widen_with_mutual_information():
    _, network = results("rts24")
    ax = plots.network(network, top=3)
    lol_x = max(patch.get_path().vertices[-1, 0] for patch in ax.patches if isinstance(patch, PathPatch))
    into_lol = [p for p in ax.patches if isinstance(p, PathPatch) and p.get_path().vertices[-1, 0] == lol_x]
    widths = np.sort([patch.get_linewidth() for patch in into_lol])
    bits = np.sort([edge[2] for edge in network.to_networkx().in_edges("LOL", "mutual_information")])[-3:]
    assert (widths / widths[-1]) ** 2 == pytest.approx(bits / bits[-1])


@pytest.mark.filterwarnings("ignore::bayesnet_rel.ReliabilityWarning")
def test_a_study_without_loss_says_so(rbts):
    study = br.assess(rbts, "crude", load=0.3, samples=20)
    for ax in (plots.bus_ranking(study), plots.convergence(study)):
        assert ax.texts[0].get_text().startswith("No loss was seen")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda study, network: plots.causes(study), r"Give a Network, from learn\(study\)"),
        (lambda study, network: plots.bus_ranking(network), "Give a Study"),
        (lambda study, network: plots.bus_ranking(study, index="edns"), "Did you mean 'edns_mw'"),
        (lambda study, network: plots.heat_map(network, top=0), "top must be a whole number"),
        (lambda study, network: plots.grid(study, network, bus=99), "Unknown bus '99'"),
        (lambda study, network: plots.grid(study, bus=13), "come from the network"),
        (lambda study, network: plots.grid(study, results("awkward")[1]), "another system"),
        (lambda study, network: plots.comparison(study, study, labels="ab"), "two names"),
        (lambda study, network: plots.validation(network), r"network.validate\(\)"),
        (lambda study, _: plots.convergence(br.assess(study.system, "convolution")), "draws no samples"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(br.InputError, match=message):
        call(*results("rts24"))
