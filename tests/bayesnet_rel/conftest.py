import pytest

import bayesnet_rel as br


@pytest.fixture(scope="session")
def study(rbts):
    return br.assess(rbts, samples=60_000, frequency=False)


@pytest.fixture(scope="session")
def net(study):
    return br.learn(study)


@pytest.fixture(scope="session")
def hourly_net(rbts):
    return br.learn(br.assess(rbts, load=[0.6, 0.8, 0.8, 1.0], samples=20_000, frequency=False))
