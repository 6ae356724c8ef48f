import json

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import bayesnet_rel as br
import som_rel
from bayesnet_rel import plots
from bayesnet_rel.cli import main

MAP = som_rel.Map(
    weights=np.array([[[0.0, 7], [3, 7]], [[4, 7], [4, 7]]]),
    features=("capacity (MW)", "constant (MW)"),
    scale=np.array([2.0, 1.0]),
    hits=np.array([[5, 1], [0, 2]]),
    lost=np.array([[False, True], [False, False]]),
)


def som(*arguments):
    return CliRunner().invoke(main, ["som", "rbts", "--samples", "1000", *map(str, arguments)])


def test_the_command_saves_a_classifier_that_it_can_use_again(tmp_path):
    first = json.loads(som("--solves", 30, "--no-branches", "--out", tmp_path, "--json").stdout)
    assert first["evaluations"] == 30
    assert pd.read_csv(tmp_path / "states.csv")["predicted"].mean() == first["indices"]["lolp"]["value"]
    assert len(list(tmp_path.glob("*.png"))) == 3
    again = json.loads(som("--classifier", tmp_path / "results.classifier", "--json").stdout)
    assert (again["evaluations"], again["indices"]["lolp"]["value"]) == (0, first["indices"]["lolp"]["value"])
    refused = som("--out", tmp_path)
    assert refused.exit_code == 2 and "--overwrite" in refused.stderr


def test_the_command_clusters():
    assert "cluster method" in som("--method", "cluster", "--solves", 30).stdout


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--classifier", "absent.classifier"], "There is no file"),
        (["--classifier", "any", "--method", "cluster"], "uses no classifier"),
        (["--load", 80], "pass 0.8"),
    ],
)
def test_bad_input_exits_with_2(arguments, message):
    result = som(*arguments)
    assert result.exit_code == 2 and message in result.stderr


def test_the_labelled_map_puts_each_neuron_in_its_place():
    served, lost, idle = (each.get_offsets().tolist() for each in plots.labelled_map(MAP).collections)
    assert (served, lost, idle) == ([[0, 0], [1, 1]], [[1, 0]], [[0, 1]])


def test_the_u_matrix_is_the_mean_scaled_distance_to_the_neighbours():
    assert plots.u_matrix(MAP).images[0].get_array().tolist() == [[7, 4], [4, 1]]


def test_the_planes_leave_out_what_does_not_vary():
    (panel,) = plots.component_planes(MAP).child_axes
    assert panel.images[0].get_array().tolist() == [[0, 3], [4, 4]]
    with pytest.raises(br.InputError, match="Did you mean"):
        plots.component_planes(MAP, features="capacity")
    with pytest.raises(br.InputError, match="classify"):
        plots.u_matrix("map")
