"""MkDocs hooks. The README is the first page, and the files that pages link to come along."""

import re
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File

ROOT = Path(__file__).resolve().parent.parent
_TOP_PAGES = {"README.md": "index.md", "CONTRIBUTING.md": "contributing.md"}
_LINK = re.compile(r"(?<=\]\()(?!https?:)[^)#\s]+")


def on_files(files: Any, config: Any) -> Any:
    for name, page in _TOP_PAGES.items():
        files.append(File.generated(config, page, abs_src_path=str(ROOT / name)))
    for page in files.documentation_pages():
        for link in _LINK.findall(page.content_string):
            target = _target(page, link)
            uri = _uri(target)
            if target.is_file() and files.get_file_from_path(uri) is None:
                files.append(File.generated(config, uri, abs_src_path=str(target)))
    return files


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    return _LINK.sub(lambda link: _uri(_target(page.file, link[0])), markdown)


def _target(page: Any, link: str) -> Path:
    return Path(page.abs_src_path).parent.joinpath(link).resolve()


def _uri(path: Path) -> str:
    if path.is_relative_to(ROOT / "docs"):
        return path.relative_to(ROOT / "docs").as_posix()
    name = path.relative_to(ROOT).as_posix()
    return _TOP_PAGES.get(name) or f"source/{name}{'' if path.suffix == '.ipynb' else '.txt'}"
