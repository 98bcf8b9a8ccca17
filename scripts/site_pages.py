"""A hook of MkDocs, which adds the pages that live outside `docs/`. Links are written to work in the repository."""

import posixpath
import re
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files

_ROOT = Path(__file__).parents[1]
_STUDIES = [f"examples/{name}/README.md" for name in ("equity-premium", "growth-at-risk", "score-driven")]
_PLACES = {"README.md": "index.md"} | {name: name for name in ("CONTRIBUTING.md", "LICENSE", *_STUDIES)}
"""From a file of the repository to its place in the site."""


def on_files(files: Files, config: Any) -> Files:
    for source, place in _PLACES.items():
        files.append(File.generated(config, place, abs_src_path=str(_ROOT / source)))
    return files


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    own = Path(page.file.abs_src_path).relative_to(_ROOT).as_posix()

    def moved(link: re.Match[str]) -> str:
        target = posixpath.normpath(posixpath.join(posixpath.dirname(own), link[2]))
        place = _PLACES.get(target, target.removeprefix("docs/"))
        return link[1] + posixpath.relpath(place, posixpath.dirname(page.file.src_uri) or ".")

    return re.sub(r'(\]\(|src=")(?!https?:)([^)#"]+)', moved, markdown)
