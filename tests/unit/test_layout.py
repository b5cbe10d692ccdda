"""Rules of the source tree that no linter checks."""

import ast
from collections import Counter

from tests.support import ROOT


def test_no_two_classes_share_a_name():
    trees = (ast.parse(path.read_text()) for path in (ROOT / "orchestrator").rglob("*.py"))
    names = Counter(
        node.name for tree in trees for node in ast.walk(tree) if isinstance(node, ast.ClassDef)
    )
    assert [name for name, count in names.items() if count > 1] == []


def test_each_folder_of_unit_tests_is_named_after_a_package():
    unit = ROOT / "tests/unit"
    folders = {path.parent.relative_to(unit) for path in unit.rglob("test_*.py")}
    assert [
        str(f) for f in folders if not (ROOT / "orchestrator" / f / "__init__.py").exists()
    ] == []
