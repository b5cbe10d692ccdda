"""Makes a daily schedule of what to switch off, with its evidence, commands and rehearsal."""

from orchestrator.advice.advisor import advise
from orchestrator.advice.options import AdviceOptions, read_options

__all__ = ["AdviceOptions", "advise", "read_options"]
