import re

from tests.support import ROOT


def test_the_opening_example_of_the_python_page_runs(capsys):
    code = re.search(r"```python\n(.*?)```", (ROOT / "docs/python.md").read_text(), re.S)[1]
    exec(code, {})
    asleep, saved, *swept = capsys.readouterr().out.splitlines()
    assert "--" in asleep
    assert float(saved) > 0
    assert len(swept) == 2
