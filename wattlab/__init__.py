"""Wattlab: a testbed for energy-aware networking.

This package has the same public names as `orchestrator`, which holds the code.
"""

from typing import TYPE_CHECKING

import orchestrator
from orchestrator import __all__ as __all__
from orchestrator import __version__ as __version__

if TYPE_CHECKING:
    from orchestrator import *  # noqa: F403
else:

    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(orchestrator, name)

    def __dir__() -> list[str]:
        return [*globals(), *__all__]
