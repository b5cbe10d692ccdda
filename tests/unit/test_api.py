import re
import subprocess
import sys

import orchestrator
import wattlab
from tests.support import ROOT


def test_the_opening_example_of_the_python_page_runs(capsys):
    code = re.search(r"```python\n(.*?)```", (ROOT / "docs/python.md").read_text(), re.S)[1]
    exec(code, {})
    asleep, saved, *swept = capsys.readouterr().out.splitlines()
    assert "--" in asleep
    assert float(saved) > 0
    assert len(swept) == 2


def test_wattlab_has_the_names_of_orchestrator():
    assert "ControlOptions" in dir(wattlab)
    assert wattlab.Conduct is wattlab.ControlOptions
    assert wattlab.__version__ == orchestrator.__version__
    imported = {}
    exec("from wattlab import *", imported)
    for name in orchestrator.__all__:
        assert imported[name] is getattr(orchestrator, name)


def test_every_public_name_exists_but_is_not_imported_until_used():
    assert all(getattr(orchestrator, name) for name in orchestrator.__all__)
    assert set(orchestrator.__all__) == set(orchestrator._MODULE_OF)
    code = "import sys, orchestrator.pytest_plugin; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"numpy", "pydantic", "typer", "orchestrator.api"} & set(loaded)
