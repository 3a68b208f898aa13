"""What MkDocs needs so that the same pages read well in the repository and as a site."""

import posixpath
import re
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files, InclusionLevel

import mlopt

ROOT = Path(__file__).parents[1]
OUTSIDE = re.compile(r"\]\(\.\./\.\./([^)]+)\)")  # a link from a page to a file of the repository
MARKER = "<!-- docstrings -->"
METHODS = {
    "Grid": "refined",
    "Integral": "subject_to apply",
    "Mesh": "refined",
    "ReducedObjective": "value gradient hessp hessian fields bounds constraints",
    "Result": "evaluate integrate reaction bound_multiplier with_fields at save export plot",
    "SearchResult": "save export plot",
}


def on_files(files: Files, config: Any) -> Files:
    """Each such file gets a page."""
    for name in {name for page in files.documentation_pages() for name in OUTSIDE.findall(page.content_string)}:
        path = ROOT / name
        content = f"# {name}\n\n```{path.suffix[1:]}\n{path.read_text(encoding='utf-8')}```\n"
        files.append(File.generated(config, f"source/{name}.md", content=content, inclusion=InclusionLevel.NOT_IN_NAV))
    return files


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    sources = posixpath.relpath("source", posixpath.dirname(page.file.src_uri) or ".")
    entries = (
        f"::: mlopt.{name}\n    options:\n      members: {METHODS.get(name, '').split() or 'false'}\n"
        for name in sorted(mlopt.__all__, key=str.lower)
    )
    return OUTSIDE.sub(rf"]({sources}/\1.md)", markdown).replace(MARKER, "\n".join(entries))
