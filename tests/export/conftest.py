import pytest

from tests.support.crops import Farm


@pytest.fixture(scope="session")
def farm(tmp_path_factory):
    return Farm.build(tmp_path_factory.mktemp("farm"))
