"""Writes text, tables and figures as LaTeX that needs only `graphicx`. Any text stays text."""

import re
import unicodedata
from collections.abc import Sequence

from tris_hw.report.chart import TextTable

_MOST_ROWS = 40  # a float cannot break across pages
_LONG_CELL = 40
_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu - xi - pi rho varsigma "
    "sigma tau upsilon phi chi psi omega"
)
_SIGNS = {
    **{letter: rf"\{letter}" for letter in "#%&_"},
    **{letter: rf"$\{letter}$" for letter in "${}"},
    **{letter: f"${letter}$" for letter in "<>|"},
    # After the end of a row, [ and * would be taken as part of the command.
    **{letter: f"{{{letter}}}" for letter in "[]*`"},
    **{chr(0x3B1 + at): rf"$\{name}$" for at, name in enumerate(_GREEK.split()) if name != "-"},
    "\\": r"$\backslash$",
    "^": r"\^{}",
    "~": r"\~{}",
    '"': "''",
    "±": r"$\pm$",
    "°": r"$^\circ$",
    "µ": r"$\mu$",
    "×": r"$\times$",
    "−": "$-$",
    "≤": r"$\leq$",
    "≥": r"$\geq$",
    "²": "$^2$",
    "Δ": r"$\Delta$",
    "Ω": r"$\Omega$",
    "–": "--",
    "—": "---",
    "’": "'",
    "ß": r"\ss{}",
    "ø": r"\o{}",
}
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327", "`'^~\"rvc", strict=True))


def escaped(text: str) -> str:
    """Write text so that LaTeX prints it, whatever it holds."""
    text = re.sub(r"(?<![\w.-])-(?=\d)", "−", " ".join(unicodedata.normalize("NFC", text).split()))
    return re.sub("-(?=-)", "-\0", text).translate(_Letters())


class _Letters(dict[int, str]):
    def __missing__(self, code: int) -> str:
        letter = chr(code)
        parts = unicodedata.normalize("NFD", letter)
        base, marks = parts[0], parts[1:]
        if letter in _SIGNS:
            return _SIGNS[letter]
        if not letter.isprintable():
            return "{}"
        if letter.isascii():
            return letter
        if base.isascii() and base.isalpha() and marks in _ACCENTS:
            return rf"\{_ACCENTS[marks]}{{{base}}}"
        # pdfLaTeX stops at a letter that it has no font for. XeLaTeX and LuaLaTeX take any.
        return rf"{{\ifdefined\Umathchar {letter}\else[U+{code:04X}]\fi}}"


def table_tex(table: TextTable, caption: str, label: str) -> str:
    """Write a table as floats of a page or less, shrunk if they are wider than the column."""
    columns = max(map(len, [table.header, *table.rows]))
    cells = [[row[at] for row in table.rows if at < len(row)] for at in range(columns)]
    layout = "".join(map(_alignment, cells))
    header = [_row(table.header), r"\hline"] if any(table.header) else []
    floats = []
    for first in range(0, len(table.rows), _MOST_ROWS):
        heading = rf"\caption{{{escaped(caption)}}}\label{{tab:{label}}}"
        lines = [
            r"\begin{table}",
            r"\centering\footnotesize",
            r"\caption{Continued.}" if first else heading,
            rf"\sbox0{{\begin{{tabular}}{{{layout}}}",
            r"\hline",
            *header,
            *map(_row, table.rows[first : first + _MOST_ROWS]),
            r"\hline",
            r"\end{tabular}}",
            r"\ifdim\wd0>\linewidth\resizebox{\linewidth}{!}{\usebox0}\else\usebox0\fi",
            r"\end{table}",
        ]
        floats.append("\n".join(lines) + "\n")
    return "\\clearpage\n".join(floats)


def figure_tex(file: str, caption: str, label: str) -> str:
    lines = [
        r"\begin{figure}",
        r"\centering",
        rf"\includegraphics{{{file}}}",
        rf"\caption{{{escaped(caption)}}}\label{{fig:{label}}}",
        r"\end{figure}",
    ]
    return "\n".join(lines) + "\n"


def document_tex(inputs: Sequence[str]) -> str:
    """Write a document that shows each of these files."""
    body = [
        rf"\input{{{name}}}" + r"\clearpage" * (at % 8 == 7)  # LaTeX holds only so many floats
        for at, name in enumerate(inputs)
    ]
    start = [r"\documentclass{article}", r"\usepackage{graphicx}", r"\begin{document}"]
    return "\n".join([*start, *body, r"\end{document}"]) + "\n"


def _row(cells: Sequence[str]) -> str:
    return " & ".join(map(escaped, cells)) + r" \\"


def _alignment(cells: Sequence[str]) -> str:
    if max(map(len, cells), default=0) > _LONG_CELL:
        return r"p{0.5\linewidth}"
    return "r" if all(re.fullmatch(r"[-+<=>\d.e±/ ]*", cell) for cell in cells) else "l"
