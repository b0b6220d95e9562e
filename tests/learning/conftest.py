import pytest

from tests.learning.home import DAY, HOME
from tests.support.homes import moments, pack_for, play


@pytest.fixture(scope="session")
def lived():
    return moments(HOME, 12)


@pytest.fixture(scope="session")
def estimates(lived):
    return play(pack_for(HOME), lived)


@pytest.fixture(scope="session")
def halfway(lived):
    pack = pack_for(HOME)
    play(pack, lived[: 3 * DAY])
    return pack
