"""Saved networks, and exports that other tools must read as the same distribution."""

import pickle

import numpy as np
import pandas as pd
import pytest

import bayesnet_rel as br
from bayesnet_rel.network.exchange import unrolling

pytestmark = pytest.mark.filterwarnings("ignore")


def pgmpy_answer(model, node, given):
    from pgmpy.inference import VariableElimination

    return VariableElimination(model).query([node], given, show_progress=False).values[1]


def read_with_pgmpy(path):
    from pgmpy.readwrite import BIFReader, XMLBIFReader

    return (BIFReader if path.suffix == ".bif" else XMLBIFReader)(str(path)).get_model()


@pytest.fixture(scope="module")
def awkward():
    down = np.random.default_rng(0).random((2000, 5)) < 0.2
    table = pd.DataFrame(down, columns=["L 1-2 (a,b)", "4", "Zürich", "Zurich", "<table>"])
    return br.learn(table.assign(B1=down[:, 0] | down[:, 1] & down[:, 2])).with_unavailability({"4": 1e-9})


@pytest.mark.parametrize(
    ("node", "given"),
    [("LOL", {}), ("G1", {"B3": "lost"}), ("B2", {"L2": "down", "B6": "served", "LOL": "lost"})],
)
def test_pgmpy_gives_our_answers(net, hourly_net, node, given):
    for each in (net, hourly_net):
        model = each.to_pgmpy()
        assert model.check_model()
        assert pgmpy_answer(model, node, given) == pytest.approx(each.probability(node, given), rel=1e-9)


@pytest.mark.parametrize("suffix", [".bif", ".xmlbif"])
def test_awkward_names_and_tiny_probabilities_survive_a_file(awkward, tmp_path, suffix):
    names = awkward.export(path := tmp_path / f"net{suffix}")
    model = read_with_pgmpy(path)
    assert names["Zürich"] != "Zurich" and "Zurich" in model
    assert model.get_cpds(names["4"]).values[1] == 1e-9
    for node in ("4", "Zürich", "L 1-2 (a,b)"):
        expected = awkward.probability(node, {"B1": "lost"})
        assert pgmpy_answer(model, names[node], {"B1": "lost"}) == pytest.approx(expected, rel=1e-9, abs=0)


@pytest.mark.parametrize("name", ["net.bif", "net.bifxml"])
def test_pyagrum_reads_the_files(net, tmp_path, name):
    pyagrum = pytest.importorskip("pyagrum")
    net.export(tmp_path / name)
    engine = pyagrum.LazyPropagation(pyagrum.loadBN(str(tmp_path / name)))
    engine.setEvidence({"B3": "lost"})
    assert engine.posterior("G1")[1] == pytest.approx(net.probability("G1", {"B3": "lost"}), rel=1e-6)


def test_pomegranate_has_the_same_joint_distribution(awkward):
    torch = pytest.importorskip("torch")
    pytest.importorskip("pomegranate")
    model = awkward.to_pomegranate()
    states = torch.cartesian_prod(*[torch.arange(2)] * len(model.node_names))
    lost = states[states[:, model.node_names.index("B1")] == 1]
    assert float(model.probability(lost).sum()) == pytest.approx(awkward.probability("B1"), rel=1e-5)


def test_a_refused_export_leaves_no_file(net, tmp_path, monkeypatch):
    with pytest.raises(br.InputError, match=r"\.bif or \.xmlbif"):
        net.export(tmp_path / "net.xdsl")
    monkeypatch.setattr(unrolling, "_MOST_ENTRIES", 100)
    with pytest.raises(br.TooLargeError, match="layered"):
        net.export(tmp_path / "net.bif")
    assert not list(tmp_path.iterdir())


def test_a_saved_network_gives_the_same_answers(hourly_net, awkward, tmp_path):
    for net in (hourly_net, awkward):
        net.save(tmp_path / "saved.network")
        for copy in (br.load_network(tmp_path / "saved.network"), pickle.loads(pickle.dumps(net))):
            for question in ("causes", "rank_buses", "rank_components", "explain"):
                pd.testing.assert_frame_equal(getattr(copy, question)(), getattr(net, question)())
    with pytest.raises(br.InputError, match="no study to run again"):
        br.load_network(tmp_path / "saved.network").validate()


def test_a_truncated_file_is_refused(net, tmp_path):
    net.save(path := tmp_path / "saved.network")
    path.write_bytes(path.read_bytes()[:2000])
    with pytest.raises(br.InputError, match="truncated"):
        br.load_network(path)


def test_version_1_still_opens(saved_files):
    net = br.load_network(saved_files / "rbts-v1.network")
    assert net.explain(6)["out"].iloc[0] == ("L9",)
    assert net.probability("LOL") == pytest.approx(0.009761306, rel=0.02)
    assert net.probability("LOL") == pytest.approx(0.009785913839035919, rel=1e-12)
    assert net.causes(3).loc["G1", "posterior"] == pytest.approx(0.5707753320839468, rel=1e-12)


def test_version_2_opens_and_still_simulates(saved_files):
    net = br.load_network(saved_files / "eventful-v2.network")
    assert net.probability("LOL") == pytest.approx(0.15969876792309998, rel=1e-12)
    assert net.estimate("B2", {"tower": "down"}).value == 1 and "weather" in net.causes().index
