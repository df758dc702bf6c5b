"""MkDocs hooks, so that pages whose links work in the repository also make a whole site."""

import os
import re
from pathlib import Path

import jupytext
import nbformat
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

_DOCS = Path(__file__).parent.resolve()
_LINK_UPWARDS = re.compile(r"(?<=\]\()\.\./[^)#]+")


def _outside(page: File, link: str) -> Path | None:
    """The file that a link leads to, if that lies beside the docs."""
    target = (_DOCS / page.src_uri).parent.joinpath(link).resolve()
    return None if target.is_relative_to(_DOCS) else target.relative_to(_DOCS.parent)


def _as_notebook(page: File) -> str | None:
    is_notebook = page.src_uri.startswith("notebooks/")
    return page.src_uri.removesuffix(".md") + ".ipynb" if is_notebook else None


def on_files(files: Files, config: MkDocsConfig) -> None:
    for page in files.documentation_pages():
        for link in _LINK_UPWARDS.findall(page.content_string):
            if (path := _outside(page, link)) and path.as_posix() not in files.src_uris:
                content = (_DOCS.parent / path).read_bytes()
                files.append(File.generated(config, path.as_posix(), content=content))
        if name := _as_notebook(page):
            notebook = nbformat.writes(jupytext.reads(page.content_string, "md"))
            files.append(File.generated(config, name, content=notebook))


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    def relinked(link: re.Match[str]) -> str:
        path = _outside(page.file, link[0])
        return os.path.relpath(path, Path(page.file.src_uri).parent) if path else link[0]

    if name := _as_notebook(page.file):
        download = f"\n\n[Download this notebook]({Path(name).name})\n\n"
        markdown = markdown.replace("\n\n", download, 1)
    return _LINK_UPWARDS.sub(relinked, markdown)
