"""Builds HTML and SVG, from single tags or from the templates in `configs/report`.

Both ways escape every value that is not already `Markup`.
"""

import base64
import hashlib
from collections.abc import Sequence
from functools import cache

import jinja2
from markupsafe import Markup, escape

from orchestrator import __version__, resources


def tag(name: str, /, *content: object, **attributes: object) -> Markup:
    """Build an element, leaving out the attributes that are None.

    In attribute names, `class_` becomes `class`, and `text_anchor` becomes `text-anchor`.
    """
    attribute_text = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{escape(_round_float(value))}"'
        for key, value in attributes.items()
        if value is not None
    )
    return Markup(f"<{name}{attribute_text}>{''.join(map(escape, content))}</{name}>")


@cache
def asset(name: str) -> Markup:
    """Return a style sheet or script from `configs/report`, to be inlined in a page."""
    return Markup((resources.data_root() / "configs/report" / name).read_text(encoding="utf-8"))


def render(template: str, /, **values: object) -> Markup:
    """Render `TEMPLATE.html.j2`."""
    return Markup(_environment().get_template(f"{template}.html.j2").render(values))


def render_page(template: str, scripts: Sequence[str], /, **values: object) -> str:
    """Render a whole page, with the scripts inlined.

    Its Content Security Policy allows only those scripts, and no external resources.
    """
    script = Markup("\n").join(map(asset, scripts))
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    return str(render(template, script=script, digest=digest, version=__version__, **values))


def _round_float(value: object) -> object:
    """Round a float to one decimal, which keeps pages small."""
    return f"{round(value, 1):g}" if isinstance(value, float) else value


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(resources.data_root() / "configs/report"),
        autoescape=True,
        auto_reload=False,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals["asset"] = asset
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    return environment
