import pytest

from tests.support.control import TERM_ONLY
from tests.support.pipeline import replay
from tests.support.scenarios import calm_days


@pytest.fixture(scope="session")
def calm():
    return replay(calm_days(), TERM_ONLY)
