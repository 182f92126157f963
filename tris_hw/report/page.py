"""One HTML file that needs no network. All that it is given stays text."""

import base64
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import jinja2


@dataclass(frozen=True)
class TextTable:
    header: Sequence[str]
    rows: Sequence[Sequence[str]]


@dataclass(frozen=True)
class Block:
    """A headed part of a page: any of a paragraph, a table and a PNG picture."""

    heading: str
    text: str = ""
    table: TextTable | None = None
    png: bytes | None = None

    @property
    def png_base64(self) -> str:
        return base64.b64encode(self.png or b"").decode()


def render_page(title: str, notices: Sequence[str], blocks: Sequence[Block]) -> bytes:
    """`notices` stand out at the top: that a run was simulated, or that it failed."""
    return _render("page.html", title=title, notices=notices, blocks=blocks).encode(
        errors="replace"
    )


def render_fragment(notices: Sequence[str], blocks: Sequence[Block]) -> str:
    """The same without a page round it, for a notebook."""
    return _render("blocks.html", notices=notices, blocks=blocks)


def _render(template: str, **content: object) -> str:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    return environment.get_template(template).render(**content)
