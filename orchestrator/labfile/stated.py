"""What a lab's author wrote, as against what was filled in."""

from collections.abc import Sequence
from pathlib import Path

from orchestrator.labfile import schema
from orchestrator.labfile.load import _open


def states_scale(lab: str | Path, overrides: Sequence[str] = ()) -> bool:
    """Whether the file or an override gives `emulation.scale`."""
    origin = _open(str(lab))
    for override in overrides:
        origin.apply(override)
    return origin.validate(schema.LabFile, origin.document.data).emulation.scale is not None
