"""Strategies of the user's own: a Python file, or an entry point of an installed package."""

import inspect
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib.metadata import entry_points
from pathlib import Path
from types import ModuleType

from orchestrator.errors import InputError, WattlabError
from orchestrator.strategies.base import Strategy

ENTRY_POINTS = "wattlab.strategies"


def installed_names() -> list[str]:
    return sorted(entry_points(group=ENTRY_POINTS).names)


def installed(name: str) -> type[Strategy] | None:
    for entry in entry_points(group=ENTRY_POINTS, name=name):
        with users_code(entry.value):
            kind = entry.load()
        if not _is_strategy(kind):
            raise InputError(f"{entry.value}: not a complete subclass of orchestrator.Strategy.")
        return _with_options(kind, entry.value)
    return None


def from_file(path: Path, name: str) -> type[Strategy]:
    """The class of that name, or else the file's only strategy."""
    try:
        module = _run(path, path.read_bytes())
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None
    kinds: dict[str, type[Strategy]] = {
        key: value
        for key, value in vars(module).items()
        if _is_strategy(value) and value.__module__ == module.__name__
    }
    if name in kinds:
        return _with_options(kinds[name], path)
    if not kinds:
        raise InputError(f"{path}: has no strategy. Subclass orchestrator.Strategy, with a `plan`.")
    if (name and name != path.stem) or len(kinds) > 1:
        raise InputError(f"{path}: holds {', '.join(kinds)}. Name one, as in {path.name}:CLASS.")
    return _with_options(next(iter(kinds.values())), path)


@contextmanager
def users_code(origin: str | Path | None) -> Iterator[None]:
    """Turns a fault in the user's file into an error that names its line."""
    try:
        yield
    except WattlabError:
        raise
    except (Exception, SystemExit) as error:
        if origin is None:
            raise
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == str(origin)]
        problem = str(error)
        if isinstance(error, SyntaxError) and error.filename == str(origin) and error.lineno:
            lines, problem = [error.lineno], error.msg
        place = f"{origin}, line {lines[-1]}" if lines else origin
        raise InputError(f"{place}: {type(error).__name__}: {problem}") from error


@cache
def _run(path: Path, code: bytes) -> ModuleType:
    module = ModuleType(f"wattlab_strategy_{len(sys.modules)}")
    module.__file__ = str(path)
    # Dataclasses and pydantic look a class's module up by name.
    sys.modules[module.__name__] = module
    with users_code(path):
        exec(compile(code, path, "exec"), vars(module))
    return module


def _with_options(kind: type[Strategy], origin: str | Path) -> type[Strategy]:
    # Whichever of Wattlab's classes it builds on reads options of its own.
    base = next(
        parent
        for parent in kind.__mro__
        if issubclass(parent, Strategy) and parent.__module__.startswith(f"{__package__}.")
    )
    if not (isinstance(kind.Options, type) and issubclass(kind.Options, base.Options)):
        wanted = "ControlOptions" if base is Strategy else f"{base.__name__}.Options"
        raise InputError(
            f"{origin}: {kind.__name__}.Options must extend the options of {base.__name__}. "
            f"Write `class Options({wanted}):`."
        )
    return kind


def _is_strategy(value: object) -> bool:
    return isinstance(value, type) and issubclass(value, Strategy) and not inspect.isabstract(value)
