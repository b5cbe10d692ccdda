"""The field types and the base class for lab file sections and strategy options."""

from typing import Annotated, Any, ClassVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    PlainSerializer,
    model_validator,
)

from orchestrator import units
from orchestrator.errors import suggest

Rate = Annotated[float, BeforeValidator(units.parse_rate)]
Duration = Annotated[float, BeforeValidator(units.parse_duration)]
Share = Annotated[float, BeforeValidator(units.parse_share), PlainSerializer(units.dump_share)]
Number = Annotated[float, BeforeValidator(units.parse_number)]
Label = Annotated[str, AfterValidator(units.escape_control_characters)]
"""Free text that is shown in terminals and in reports."""


class UnknownKeyError(ValueError):
    """A section has a key that its model does not define."""

    def __init__(self, key: str, known: list[str]) -> None:
        super().__init__(f"unknown key. {suggest(key, known)}")
        self.key = key


class Section(BaseModel):
    """A mapping in a user's file. Unknown keys are refused, and an empty value is the default."""

    # Deferring the build shortens start-up: a run needs the options of only one strategy, and
    # every node starts its own Python process.
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    short_keys: ClassVar[tuple[str, ...]] = ()
    """The keys whose value may be written in place of the section. `spell_out` uses the first."""

    @classmethod
    def keys(cls) -> list[str]:
        """Return the keys as they are written in a file."""
        return [field.alias or name for name, field in cls.model_fields.items()]

    @classmethod
    def spell_out(cls, value: Any) -> Any:
        """Expand a short form of the section into a mapping. Other values are left unchanged."""
        is_short = cls.short_keys and not isinstance(value, dict | Section)
        return {cls.short_keys[0]: value} if is_short else value

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, value: Any) -> Any:
        value = cls.spell_out(value)
        if not isinstance(value, dict):
            return value
        known = cls.keys()
        for key in value:
            if key not in known:
                raise UnknownKeyError(key, known)
        return {key: item for key, item in value.items() if item is not None}
