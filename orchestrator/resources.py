"""Finds Wattlab's own code and data files, and computes the build ID from them.

The data folders are inside an installed package, and next to the package in a checkout.
"""

import hashlib
from functools import cache
from pathlib import Path

from orchestrator import __version__

_PACKAGE = Path(__file__).parent
_DATA_FOLDERS = ("configs", "grafana", "labs", "ovs_templates", "quagga_templates")
_NOT_IN_DIGEST = ("orchestrator/data/grafana/", "orchestrator/data/labs/")
"""Dashboards change no result, and a lab is sent and cached as its own resolved text."""


def data_root() -> Path:
    """Return the directory that contains the data folders."""
    installed = _PACKAGE / "data"
    return installed if installed.is_dir() else _PACKAGE.parent


def shipped_yaml_files(folder: str) -> dict[str, Path]:
    """Return the YAML files of one data folder, keyed by name without the extension."""
    return {path.stem: path for path in sorted((data_root() / folder).glob("*.yml"))}


def package_files() -> dict[str, Path]:
    """Return Wattlab's code and data files, keyed by their paths in an installed package."""
    code = (path for path in _PACKAGE.rglob("*.py") if _PACKAGE / "data" not in path.parents)
    files = {path.relative_to(_PACKAGE).as_posix(): path for path in code}
    for folder in _DATA_FOLDERS:
        for path in filter(Path.is_file, (data_root() / folder).rglob("*")):
            files[f"data/{path.relative_to(data_root()).as_posix()}"] = path
    installed = {f"orchestrator/{name}": path for name, path in files.items()}
    # A user's strategy may import the package by its other name, also inside a node.
    installed["wattlab/__init__.py"] = _PACKAGE.with_name("wattlab") / "__init__.py"
    return dict(sorted(installed.items()))


def compute_build_id() -> str:
    """Return the version plus a digest of the code, templates and data that results depend on.

    The version alone is not enough: researchers change these files in their checkout. A checkout
    and a wheel built from it have the same build ID.
    """
    digest = hashlib.sha256()
    for name, path in package_files().items():
        if not (name.startswith(_NOT_IN_DIGEST) or _is_junk_file(name)):
            # Git may check text out with either line ending.
            content = path.read_bytes().replace(b"\r\n", b"\n")
            digest.update(name.encode(errors="replace") + b"\0" + hashlib.sha256(content).digest())
    return f"{__version__}+{digest.hexdigest()[:16]}"


@cache
def build_id() -> str:
    """Return the build ID. It is cached, because a process keeps running the code it imported."""
    return compute_build_id()


def file_bytes(file: str | bytes | Path) -> bytes:
    """Return the bytes of a file that is given as text, as bytes or as a path."""
    if isinstance(file, Path):
        return file.read_bytes()
    return file.encode() if isinstance(file, str) else file


def _is_junk_file(name: str) -> bool:
    """Return whether an editor, a file manager or Python left this file among the real ones."""
    is_hidden = any(part.startswith((".", "#")) for part in name.split("/"))
    return is_hidden or name.endswith(("~", ".bak", ".orig", ".pyc"))
