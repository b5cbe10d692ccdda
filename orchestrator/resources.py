"""Finds the data folders, which sit inside an installed package and beside it in a checkout."""

import hashlib
from functools import cache
from pathlib import Path

from orchestrator import __version__

_PACKAGE = Path(__file__).parent
_DATA_FOLDERS = ("configs", "grafana", "labs", "ovs_templates", "quagga_templates")
_NOT_IN_DIGEST = ("orchestrator/data/grafana/", "orchestrator/data/labs/")
"""Dashboards change no result, and a lab is sent and cached as its own resolved text."""


def data_root() -> Path:
    installed = _PACKAGE / "data"
    return installed if installed.is_dir() else _PACKAGE.parent


def shipped(folder: str) -> dict[str, Path]:
    """The YAML files of one data folder, by name."""
    return {path.stem: path for path in sorted((data_root() / folder).glob("*.yml"))}


def package_files() -> dict[str, Path]:
    """Wattlab's code and data, by their paths in an installed package."""
    code = (path for path in _PACKAGE.rglob("*.py") if _PACKAGE / "data" not in path.parents)
    files = {path.relative_to(_PACKAGE).as_posix(): path for path in code}
    for folder in _DATA_FOLDERS:
        for path in filter(Path.is_file, (data_root() / folder).rglob("*")):
            files[f"data/{path.relative_to(data_root()).as_posix()}"] = path
    installed = {f"orchestrator/{name}": path for name, path in files.items()}
    # A user's strategy may import the package by its other name, also inside a node.
    installed["wattlab/__init__.py"] = _PACKAGE.with_name("wattlab") / "__init__.py"
    return dict(sorted(installed.items()))


def build_on_disk() -> str:
    """The version, and a digest of the code, templates and data that a result depends on.

    The version alone is not enough: researchers change these files in their checkout. A checkout
    and a wheel built from it give the same.
    """
    digest = hashlib.sha256()
    for name, path in package_files().items():
        if not (name.startswith(_NOT_IN_DIGEST) or _is_stray(name)):
            # Git may check text out with either line ending.
            content = path.read_bytes().replace(b"\r\n", b"\n")
            digest.update(name.encode(errors="replace") + b"\0" + hashlib.sha256(content).digest())
    return f"{__version__}+{digest.hexdigest()[:16]}"


@cache
def build_id() -> str:
    """`build_on_disk` when first asked, since a process keeps the code that it has imported."""
    return build_on_disk()


def _is_stray(name: str) -> bool:
    """What editors, file managers and Python leave beside the real files."""
    is_hidden = any(part.startswith((".", "#")) for part in name.split("/"))
    return is_hidden or name.endswith(("~", ".bak", ".orig", ".pyc"))


def content_of(file: str | bytes | Path) -> bytes:
    """A file that is given by its text, its bytes or its place."""
    if isinstance(file, Path):
        return file.read_bytes()
    return file.encode() if isinstance(file, str) else file
