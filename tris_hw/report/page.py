"""Render sections as HTML that needs no network. Any text that is given stays text."""

import base64
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import jinja2

from tris_hw.report.chart import TextTable


@dataclass(frozen=True)
class Picture:
    """A PNG. A dark page inverts its lightness, unless that would reverse a colour scale."""

    png: bytes
    has_colour_scale: bool = False


@dataclass(frozen=True)
class Listing:
    """The text of a file, which is folded away under its title."""

    heading: str
    text: str


Section = tuple[str, Sequence[str | TextTable | Picture | Listing | None]]
"""A heading with its paragraphs, tables, pictures and listings. Empty parts are left out."""


def render_html(
    notices: Sequence[str],
    sections: Sequence[Section],
    title: str = "",
    verdict: str = "",
    introduction: str = "",
) -> str:
    """With a `title` this is a whole page, and without one a fragment for a notebook."""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters["base64"] = lambda png: base64.b64encode(png).decode()
    template = environment.get_template("page.html" if title else "blocks.html")
    heading = {"title": title, "verdict": verdict, "introduction": introduction}
    return template.render(notices=notices, sections=sections, **heading)
