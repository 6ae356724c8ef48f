import json

import pytest
from click.testing import CliRunner

import bayesnet_rel as br
from bayesnet_rel.cli import main


@pytest.fixture(scope="module")
def folder(tmp_path_factory, net, study):
    folder = tmp_path_factory.mktemp("results")
    net.save(folder / "results.network")
    study.save(folder / "results.study")
    return folder


def query(*arguments):
    return CliRunner().invoke(main, ["query", *map(str, arguments)])


def test_every_question_is_answered_as_in_python(folder, net):
    flags = (
        "--causes --rank-buses --explain --rank-components --probability B3 --unavailability G1=5% --bus 3"
    )
    arguments = folder, *flags.split(), "--validate", folder / "results.study"
    answers, changed = json.loads(query(*arguments, "--json").stdout), net.with_unavailability({"G1": 0.05})
    assert answers["probability"] == {"B3": changed.probability("B3")}
    assert answers["causes"][0]["posterior"] == changed.causes(3)["posterior"].iloc[0]
    assert [row["bus"] for row in answers["buses"]] == changed.rank_buses().index.tolist()
    first_set = changed.explain(3)["out"].iloc[0]
    assert tuple(answers["explanations"][0]["out"]) == first_set
    assert answers["components"][0]["component"] == changed.rank_components(3).index[0]
    text = query(*arguments).stdout
    assert " + ".join(first_set) in text and "answers agree" in text


def test_evidence_on_components_and_load(hourly_net, tmp_path):
    hourly_net.save(tmp_path / "year.network")
    result = query(tmp_path, "--probability", "LOL", "--given", "G1=down", "--given", "load=0.8..1")
    assert f"{hourly_net.probability('LOL', {'G1': 'down', 'load': (0.8, 1)}):.6g}" in result.stdout


def test_an_export_is_not_overwritten(folder, tmp_path):
    assert query(folder, "--export", tmp_path / "net.bif").exit_code == 0
    again = query(folder, "--export", tmp_path / "net.bif")
    assert again.exit_code == 2 and "--overwrite" in again.stderr


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--given L99=down", "Did you mean 'L9'"),
        ("--given L9", "NODE=STATE"),
        ("--given L9=up --given L9=down", "twice"),
        ("--given L9=down --given B6=served", "probability 0"),
        ("--explain --given L9=down", "--unavailability NAME=1"),
        ("--bus 66", "bus"),
        ("--unavailability L9=often", "from 0 to 1"),
    ],
)
def test_mistakes_end_with_status_2(folder, flags, message):
    result = query(folder, *flags.split())
    assert result.exit_code == 2 and message in result.stderr and not result.stdout


def test_the_wrong_file_is_named(folder, tmp_path):
    assert "holds a study, not a network" in query(folder / "results.study").stderr
    assert "no .network file" in query(tmp_path).stderr


def test_a_probability_has_an_error_and_is_simulated_when_the_network_is_unsure(study, tmp_path):
    br.learn(study, forbid=[("L9", "B6")], further_states=0).save(tmp_path / "blind.network")
    sure, unsure = (
        json.loads(query(tmp_path, "--probability", "B6", "--given", f"L9={state}", "--json").stdout)
        for state in ("up", "down")
    )
    assert unsure["simulated"] == ["B6"] and unsure["probability"]["B6"] == 1
    assert 0 < sure["probability_error"]["B6"] < 0.1 * sure["probability"]["B6"]


def test_contingencies_and_a_compact_export(folder, tmp_path):
    result = query(folder, "--contingencies", "--top", 2, "--export", tmp_path / "net.bif", "--compact")
    assert result.stdout.count(" + ") == 2 and "L9 " in result.stdout
    assert "posteriors are within" in result.stderr and (tmp_path / "net.bif").exists()
