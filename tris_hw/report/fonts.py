"""Find fonts for users' text in any script. Matplotlib's own lacks Chinese, for example."""

import re
from functools import cache

from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

_NO_FONT = "[no font for this text]"


def fit_fonts(figure: Figure) -> None:
    """Give each text an installed font that has its letters; if none has, say so in their place."""
    for text in _written(figure):
        if text.get_text().isascii():
            continue
        own = font_manager.findfont(text.get_fontproperties())
        missing = frozenset(c for c in text.get_text() if c != "\n" and not _has(own, c))
        if not missing:
            continue
        if family := _family_with(missing):
            text.set_fontfamily([*text.get_fontfamily(), family])
        else:
            run = "|".join(map(re.escape, missing))
            text.set_text(re.sub(rf"(?:{run})(?:\s*(?:{run}))*", _NO_FONT, text.get_text()))


def _written(figure: Figure) -> list[Text]:
    """List every text but the ticks' numbers, which would add a tenth to a deploy's time."""
    texts = [*figure.texts, *(text for legend in figure.legends for text in legend.get_texts())]
    for axes in figure.axes:
        texts += [axes.title, axes.xaxis.label, axes.yaxis.label, *axes.texts]
    return texts


@cache
def _family_with(letters: frozenset[str]) -> str | None:
    for font in font_manager.fontManager.ttflist:
        # The last resort has a box for every letter.
        if not font.name.startswith("Last Resort") and all(_has(font.fname, c) for c in letters):
            return font.name
    return None


def _has(font_file: str, letter: str) -> bool:
    return ord(letter) in _characters(font_file)


@cache
def _characters(font_file: str) -> frozenset[int]:
    try:
        return frozenset(FT2Font(font_file).get_charmap())
    except (OSError, RuntimeError):  # a font that was removed since Matplotlib listed it
        return frozenset()
