"""Errors that a user can cure. The command line prints them without a traceback."""

import difflib
from collections.abc import Iterable


class WattlabError(Exception):
    exit_status = 3


class InputError(WattlabError):
    """A lab, a topology or an argument is wrong."""

    exit_status = 2


class NoPlanError(InputError):
    """The traffic cannot be routed."""


class HostError(WattlabError):
    """This machine cannot run the lab."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that leads from a wrong word to a right one."""
    known = list(choices)
    by_folded = {choice.casefold(): choice for choice in known}
    close = difflib.get_close_matches(word.casefold(), by_folded, n=1)
    if close:
        return f"Did you mean {by_folded[close[0]]!r}?"
    more = f" and {len(known) - 12} more" if len(known) > 12 else ""
    return f"Choose from: {', '.join(known[:12])}{more}." if known else "There are none."
