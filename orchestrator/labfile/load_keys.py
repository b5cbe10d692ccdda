"""Defines the keys of `traffic.loads`."""

import re
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from orchestrator.formats.loads.headings import LOAD_COLUMNS
from orchestrator.labfile.file_keys import columns_parser
from orchestrator.labfile.time_keys import ClockTime
from orchestrator.model.fields import Duration, Section
from orchestrator.units import parse_duration

_DAYS_OR_WEEKS = re.compile(r"(\d{1,5}(?:\.\d+)?) ?([dw])")
_DAY_S = 86_400
_FILE_KEYS = {"file", "values", "columns"}
_COMMON_KEYS = {"routers", "edge_interfaces"}
_SECRET_KEYS = ("token_env", "token_file", "password_env", "password_file")


def _parse_span(value: object) -> float:
    if match := _DAYS_OR_WEEKS.fullmatch(str(value).strip()):
        return float(match[1]) * _DAY_S * (7 if match[2] == "w" else 1)
    try:
        return parse_duration(value)
    except ValueError:
        raise ValueError(f"{value!r} is not a time such as 12h, 7d or 2w") from None


def _as_list(value: object) -> object:
    return value if isinstance(value, list) else [value]


class LoadsEntry(Section):
    """The `traffic.loads` section: measured link loads, from which matrices are estimated."""

    short_keys = ("file",)

    file: str | None = None
    values: Literal["rates", "counters", "counters32"] | None = None
    columns: Annotated[dict[str, str], columns_parser(LOAD_COLUMNS)] | None = None
    prometheus: str | None = None
    out_query: str | None = None
    in_query: str | None = None
    router_label: str = "instance"
    interface_label: str = "ifName"
    start: ClockTime | None = Field(None, alias="from")
    end: ClockTime | None = Field(None, alias="to")
    last: Annotated[float, BeforeValidator(_parse_span)] | None = Field(None, gt=0, le=1e9)
    timeout: Duration = Field(60.0, gt=0, le=3600)
    token_env: str | None = None
    token_file: str | None = None
    user: str | None = None
    password_env: str | None = None
    password_file: str | None = None
    ca_file: str | None = None
    routers: dict[str, str] = Field(default_factory=dict)
    edge_interfaces: Annotated[list[str], BeforeValidator(_as_list)] | None = None

    @classmethod
    def spell_out(cls, value: object) -> object:
        """Expand a plain string to `prometheus` if it is an address, and else to `file`."""
        if isinstance(value, str) and "://" in value:
            return {"prometheus": value}
        return super().spell_out(value)

    @property
    def secret_key(self) -> str | None:
        """The key that says where the token or the password is."""
        return next((key for key in _SECRET_KEYS if getattr(self, key)), None)

    @model_validator(mode="after")
    def _check_one_source(self) -> Self:
        if bool(self.file) == bool(self.prometheus):
            raise ValueError("give either `file` or `prometheus`")
        given = self.model_fields_set - _COMMON_KEYS
        if unexpected := given - _FILE_KEYS if self.file else given & _FILE_KEYS:
            key = type(self).model_fields[min(unexpected)].alias or min(unexpected)
            source = "file" if self.file else "prometheus"
            raise ValueError(f"`{key}` does not apply to `{source}`. Remove it")
        if self.start and self.last:
            raise ValueError("give either `from` or `last`")
        if self.in_query and not self.out_query:
            raise ValueError("`in_query` goes with `out_query`. Give that too")
        if len(given.intersection(_SECRET_KEYS)) > 1:
            raise ValueError(f"give only one of {', '.join(_SECRET_KEYS)}")
        if bool(self.user) != bool(self.password_env or self.password_file):
            raise ValueError("`user` goes with `password_env` or `password_file`")
        return self
