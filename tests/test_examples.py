"""Everything in examples/ runs from an empty folder."""

import os
import runpy
from pathlib import Path

import pytest

from cases.errors import MissingExtraError

EXAMPLES = Path(__file__).parents[1] / "examples"


def each(pattern):
    return pytest.mark.parametrize("path", sorted(EXAMPLES.glob(pattern)), ids=lambda path: path.name)


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@each("*.py")
def test_script_runs_and_prints(path, capsys, monkeypatch):
    monkeypatch.setattr("sys.argv", [str(path)])
    try:
        runpy.run_path(str(path), run_name="__main__")
    except MissingExtraError as error:
        pytest.skip(str(error))
    assert capsys.readouterr().out.strip()


@each("*.ipynb")
def test_notebook_runs_and_shows_tables_and_pictures(path, monkeypatch):
    import nbclient
    import nbformat

    if path.stem == "tutorial" and "RTS_GMLC" not in os.environ:
        pytest.skip("it takes minutes, and needs RTS-GMLC's folder in the variable RTS_GMLC")
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbclient.NotebookClient(nbformat.read(path, as_version=4), timeout=600).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    results = [output.data for output in outputs if output.output_type == "execute_result"]
    assert results
    assert all("text/html" in result and len(result["text/plain"]) < 1000 for result in results)
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert not any("Warning" in output.get("text", "") for output in outputs)
