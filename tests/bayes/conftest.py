import warnings

import pytest


@pytest.fixture
def arviz():
    with warnings.catch_warnings():
        # ArviZ announces its next major version on import.
        warnings.simplefilter("ignore")
        return pytest.importorskip("arviz")
