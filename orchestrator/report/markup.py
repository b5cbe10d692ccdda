"""Builds HTML and SVG, from single tags or from the templates in `configs/report`.

Both ways escape every value that is not already `Markup`, and replace its control characters.
"""

import base64
import hashlib
import re
from collections.abc import Sequence
from functools import cache

import jinja2
from markupsafe import Markup, escape

from orchestrator import __version__, resources
from orchestrator.report.clock import format_elapsed

_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


def tag(name: str, /, *content: object, **attributes: object) -> Markup:
    """Build an element, leaving out the attributes that are None.

    In attribute names, `class_` becomes `class`, and `text_anchor` becomes `text-anchor`.
    """
    attribute_text = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{escape(_printable(_round_float(value)))}"'
        for key, value in attributes.items()
        if value is not None
    )
    inner = "".join(escape(_printable(part)) for part in content)
    return Markup(f"<{name}{attribute_text}>{inner}</{name}>")


@cache
def asset(name: str) -> Markup:
    """Return a style sheet or script from `configs/report`, to be inlined in a page."""
    text = (resources.data_root() / "configs/report" / name).read_text(encoding="utf-8")
    # Every report carries these files, so leave out their indentation and their comment lines.
    return Markup(re.sub(r"(?m)^ *((//.*|/\*.*\*/)?\n)?", "", text))


def render(template: str, /, **values: object) -> Markup:
    """Render `TEMPLATE.html.j2`."""
    return Markup(_environment().get_template(f"{template}.html.j2").render(values))


def render_page(template: str, scripts: Sequence[str], /, **values: object) -> str:
    """Render a whole page, with the scripts inlined.

    Its Content Security Policy allows only those scripts, and no external resources. The scripts
    share one scope, and read the value `data`.
    """
    script = Markup("\n").join(map(asset, scripts))
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    return str(render(template, script=script, digest=digest, version=__version__, **values))


def _with_code(text: str) -> Markup:
    """Set the parts of a message that stand between backticks as code."""
    parts = re.split("`([^`]+)`", text)
    return Markup().join(
        tag("code", part) if index % 2 else str(_printable(part))
        for index, part in enumerate(parts)
    )


def _printable(value: object) -> object:
    """Replace the characters of a text that XML cannot hold, even when they are escaped."""
    if isinstance(value, str) and not isinstance(value, Markup):
        return _NOT_IN_XML.sub("\N{REPLACEMENT CHARACTER}", value)
    return value


def _round_float(value: object) -> object:
    """Round a float to one decimal, which keeps pages small."""
    return f"{round(value, 1):g}" if isinstance(value, float) else value


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(resources.data_root() / "configs/report"),
        autoescape=True,
        finalize=_printable,
        auto_reload=False,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals |= {"asset": asset, "format_elapsed": format_elapsed}
    environment.filters["with_code"] = _with_code
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    return environment
