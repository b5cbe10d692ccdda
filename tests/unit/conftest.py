"""Fixtures for the tests of several packages."""

import pytest

from tests.support import lab_from


@pytest.fixture
def hybrid_triangle():
    """Router R reaches switch S directly, and by way of switch T."""
    return lab_from(
        topology={"links": [["R", "S"], ["R", "T"], ["T", "S"]], "sdn": ["S", "T"]},
        traffic={
            "demands": [
                {"from": "R", "to": "S", "rate": "1G"},
                {"from": "R", "to": "T", "rate": "2G"},
                {"from": "T", "to": "S", "rate": "2G"},
            ]
        },
    )
