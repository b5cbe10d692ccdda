"""Loads a user's own strategy from a Python file, or from an installed package's entry point."""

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

_ENTRY_POINT_GROUP = "wattlab.strategies"


def installed_names() -> list[str]:
    """List the strategies that installed packages provide."""
    return sorted(entry_points(group=_ENTRY_POINT_GROUP).names)


def load_installed(name: str) -> type[Strategy] | None:
    """Load the strategy of this name from an installed package, or return None if none has it."""
    for entry_point in entry_points(group=_ENTRY_POINT_GROUP, name=name):
        with user_code_errors(entry_point.value):
            loaded = entry_point.load()
        if not _is_concrete_strategy(loaded):
            raise InputError(
                f"{entry_point.value}: not a complete subclass of wattlab.Strategy. "
                "Subclass it, and implement every abstract method."
            )
        return _check_options_class(loaded, entry_point.value)
    return None


def load_from_file(path: Path, name: str) -> type[Strategy]:
    """Load the strategy class called `name` from a file.

    If `name` is empty or is the file's stem, the file must define exactly one strategy.
    """
    try:
        module = _execute_module(path, path.read_bytes())
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None
    classes: dict[str, type[Strategy]] = {
        key: value
        for key, value in vars(module).items()
        if _is_concrete_strategy(value) and value.__module__ == module.__name__
    }
    if name in classes:
        return _check_options_class(classes[name], path)
    if not classes:
        raise InputError(
            f"{path}: has no strategy. Define a subclass of wattlab.Strategy with a `plan` method."
        )
    if (name and name != path.stem) or len(classes) > 1:
        raise InputError(f"{path}: holds {', '.join(classes)}. Name one, as in {path.name}:CLASS.")
    (only_class,) = classes.values()
    return _check_options_class(only_class, path)


@contextmanager
def user_code_errors(origin: str | Path | None) -> Iterator[None]:
    """Turn an exception in the user's code into an `InputError` that names the file and line.

    `origin` is the user's file or entry point. If it is None, exceptions pass unchanged.
    """
    try:
        yield
    except WattlabError:
        raise
    except (Exception, SystemExit) as error:
        if origin is None:
            raise
        frames = traceback.extract_tb(error.__traceback__)
        line_numbers = [frame.lineno for frame in frames if frame.filename == str(origin)]
        problem = str(error)
        if isinstance(error, SyntaxError) and error.filename == str(origin) and error.lineno:
            line_numbers = [error.lineno]
            problem = error.msg
        location = f"{origin}, line {line_numbers[-1]}" if line_numbers else origin
        raise InputError(f"{location}: {type(error).__name__}: {problem}") from error


@cache
def _execute_module(path: Path, code: bytes) -> ModuleType:
    """Execute a strategy file as a new module, once for each version of its contents."""
    module = ModuleType(f"wattlab_strategy_{len(sys.modules)}")
    module.__file__ = str(path)
    # Dataclasses and pydantic look a class's module up by name.
    sys.modules[module.__name__] = module
    with user_code_errors(path):
        exec(compile(code, path, "exec"), vars(module))
    return module


def _check_options_class(strategy: type[Strategy], origin: str | Path) -> type[Strategy]:
    """Return the strategy, after checking that its `Options` extend those of its built-in base.

    The base class reads options of its own, so they must all be there.
    """
    base = next(
        parent
        for parent in strategy.__mro__
        if issubclass(parent, Strategy) and parent.__module__.startswith(f"{__package__}.")
    )
    if not (isinstance(strategy.Options, type) and issubclass(strategy.Options, base.Options)):
        required = "ControlOptions" if base is Strategy else f"{base.__name__}.Options"
        raise InputError(
            f"{origin}: {strategy.__name__}.Options must extend the options of {base.__name__}. "
            f"Write `class Options({required}):`."
        )
    return strategy


def _is_concrete_strategy(value: object) -> bool:
    return isinstance(value, type) and issubclass(value, Strategy) and not inspect.isabstract(value)
