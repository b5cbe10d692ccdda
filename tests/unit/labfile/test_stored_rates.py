"""A series that is too long for YAML is stored beside its lab."""

from pathlib import Path

import numpy as np
import pytest

from orchestrator import api
from orchestrator.errors import InputError
from orchestrator.labfile import load_lab, pack_lab, stored_rates
from tests.support import lab_from


@pytest.fixture
def lab(monkeypatch):
    monkeypatch.setattr(stored_rates, "MAX_INLINE_RATES", 4)
    Path("series.csv").write_text("time,A->B,B->A\n10:00,1.1,0\n10:05,2.2,5\n10:20,0.3,7")
    traffic = {"profile": "series.csv", "load": "10%"}
    return lab_from(topology={"links": [["A", "B"]]}, traffic=traffic, strategy="ospf", duration=3)


def test_a_result_with_a_long_series_gives_back_its_lab(lab):
    api.simulate(lab, "out")
    assert "rates:" not in Path("out/lab.yml").read_text()
    assert load_lab("out/lab.yml").schedule == lab.schedule


def test_a_missing_or_wrong_array_is_refused(lab):
    files = pack_lab(lab)
    Path("lab.yml").write_bytes(files["lab.yml"])
    with pytest.raises(InputError, match=r"traffic\.rates_file: rates\.npy"):
        load_lab("lab.yml")
    Path("rates.npy").write_bytes(files["rates.npy"][:-8])
    with pytest.raises(InputError, match="not a whole NumPy array"):
        load_lab("lab.yml")
    for array, message in (np.ones((2, 2)), "3 rows of 2 rates"), (-np.ones((3, 2)), "from 0 up"):
        np.save("rates.npy", array)
        with pytest.raises(InputError, match=message):
            load_lab("lab.yml")
