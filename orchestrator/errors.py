"""Errors that a user can fix. The command line prints them without a traceback."""

import difflib
from collections.abc import Iterable

_MAX_CHOICES_SHOWN = 12


class WattlabError(Exception):
    """The base class of these errors. The command line exits with `exit_status`."""

    exit_status = 3


class InputError(WattlabError):
    """A lab, a topology or an argument is wrong."""

    exit_status = 2


class NoPlanError(InputError):
    """The traffic cannot be routed."""


class HostError(WattlabError):
    """This machine cannot run the lab."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """Return a hint for an unknown word: the closest choice, or else a list of the choices."""
    known = list(choices)
    by_folded = {choice.casefold(): choice for choice in known}
    close = difflib.get_close_matches(word.casefold(), by_folded, n=1)
    if close:
        return f"Did you mean {by_folded[close[0]]!r}?"
    if not known:
        return "There are none."
    shown = ", ".join(known[:_MAX_CHOICES_SHOWN])
    omitted = len(known) - _MAX_CHOICES_SHOWN
    more = f" and {omitted} more" if omitted > 0 else ""
    return f"Choose from: {shown}{more}."
