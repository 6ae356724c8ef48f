import pytest
from case_files import MATPOWER, TABLES

from cases import load_case


@pytest.fixture
def folder(write):
    """Writes the small case as CSV files, with some of them changed."""

    def write_folder(encoding="utf-8", **changed):
        paths = [write(f"grid/{title}.csv", text, encoding) for title, text in (TABLES | changed).items()]
        return paths[0].parent

    return write_folder


@pytest.fixture(scope="session")
def tiny(tmp_path_factory):
    path = tmp_path_factory.mktemp("tiny") / "tiny.m"
    path.write_text(MATPOWER)
    return load_case(path)
