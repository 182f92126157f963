"""Recognises the typos that keep hand-typed YAML from being parsed, and explains them."""

import re
from itertools import accumulate

from ruamel.yaml.error import MarkedYAMLError

TAB = "there is a tab in this line. Use spaces."
CODE_PAGE = "this text is neither UTF-8 nor Windows-1252. Save the file as UTF-8."

# Text copied from a page or a PDF brings spaces that YAML does not take for spaces.
_ODD_SPACES = re.compile(r"[\u00a0\u2002-\u200a\u202f\u3000]")
_INVISIBLE = re.compile(r"[\u200b\u2060\ufeff]")
_COMMENT = re.compile(r"(^|\s)#.*")
_HINTS = {
    r"[\w-]+:[^\s:].*": "a colon needs a space after it. Write 'key: value'.",
    r"[\w-]+ *=.*": "YAML has no '='. Write 'key: value'.",
    r"```.*": "this line is Markdown, copied with the example. Remove it.",
    r"(//|;|%).*": "this is not a YAML comment. Begin it with '#'.",
    r"[^\W\d][^:,\]}]*": "this line is not 'key: value'. Add the colon, or begin a comment with #.",
}


def plain_spaces(text: str) -> str:
    return _INVISIBLE.sub("", _ODD_SPACES.sub(" ", text))


def lines_with_tabs(text: str) -> list[int]:
    """List the lines with a harmful tab. One in or before a comment, or at a line's end, is not."""
    return _lines_with("\t", text)


def garbled_lines(text: str) -> list[int]:
    """List the lines with text of another code page that was read as Windows-1252."""
    return _lines_with(r"[^\x00-\x7f]{4}|ƒ", text)  # in Shift-JIS, ƒ begins each katakana


def line_past(items: int, text: str) -> int | None:
    """Find the line at which the list items exceed `items`, without the seconds of parsing."""
    counts = accumulate(line.count(",") + line.count("- ") for line in _content(text))
    return next((number for number, count in enumerate(counts, 1) if count > items), None)


def _lines_with(pattern: str, text: str) -> list[int]:
    return [number for number, line in enumerate(_content(text), 1) if re.search(pattern, line)]


def _content(text: str) -> list[str]:
    return [_COMMENT.sub("", line).rstrip() for line in text.split("\n")]


def syntax_typo(text: str, error: MarkedYAMLError) -> tuple[int, str]:
    """Give the line and message of a syntax error. The parser often stops some lines after it."""
    lines = [line.lstrip() for line in _content(text)]
    stop = min(error.problem_mark.line + 1, len(lines))
    begun = error.context_mark.line + 1 if error.context_mark else stop
    if "escape" in str(error.problem):
        return stop, "a backslash is an escape within double quotes. Use single quotes, or '/'."
    if "simple key" in str(error.context):
        suspects = [begun]
    else:
        suspects = [*[at for at in range(1, stop) if lines[at - 1]][-1:], stop]
    for number in suspects:
        for pattern, hint in _HINTS.items():
            if ": " not in lines[number - 1] and re.fullmatch(pattern, lines[number - 1]):
                return number, hint
    if re.search("flow|quoted", str(error.context)):
        return begun, (
            f"a bracket or quote opens here, and is not valid up to line {stop} "
            f"({error.problem}). Close it, and put commas between its items."
        )
    return stop, (
        f"this is not valid YAML ({error.problem}). "
        "Check the indentation and colons of this line and the one before."
    )
