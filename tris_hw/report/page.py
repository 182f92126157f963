"""Render sections as HTML that needs no network. Any text that is given stays text."""

import base64
from collections.abc import Sequence
from pathlib import Path

import jinja2

from tris_hw.report.chart import TextTable

Section = tuple[str, Sequence[str | TextTable | bytes | None]]
"""A heading with its paragraphs, tables and PNG pictures. Empty parts are left out."""


def render_html(
    notices: Sequence[str], sections: Sequence[Section], title: str = "", verdict: str = ""
) -> str:
    """With a `title` this is a whole page, and without one a fragment for a notebook."""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters["base64"] = lambda png: base64.b64encode(png).decode()
    template = environment.get_template("page.html" if title else "blocks.html")
    return template.render(notices=notices, sections=sections, title=title, verdict=verdict)
