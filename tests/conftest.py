import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

import bayesnet_rel as br

os.environ.setdefault("MPLBACKEND", "Agg")
settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=50, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def rbts():
    return br.load_case("rbts")


@pytest.fixture(scope="session")
def rts24():
    return br.load_case("rts24")


@pytest.fixture(scope="session")
def field_files():
    folder = Path(__file__).parents[2] / "shared" / "field-files"
    if not folder.is_dir():
        pytest.skip("other people's network files are not beside this checkout")
    return folder


@pytest.fixture(scope="session")
def saved_files():
    """One small file of each saved format and version."""
    return Path(__file__).parent / "saved"


@pytest.fixture
def write(tmp_path):
    def write_file(name, content, encoding="utf-8"):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return write_file
