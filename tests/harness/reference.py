"""The docs' tables of options, from the code. Run this module to rewrite them."""

import re
import shlex
from pathlib import Path

from tailcast.streamer.cli.models import option_rows

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md")), *sorted((ROOT / "examples").rglob("*.md"))]


def commands_in(text):
    """The lines of `sh` blocks, as words."""
    lines = "".join(re.findall(r"```sh\n(.*?)```", text, re.DOTALL)).replace("\\\n", "").splitlines()
    return [words for line in lines if (words := shlex.split(line, comments=True))]


def with_fresh_tables(text):
    def table(match):
        rows = [
            f"| `{name}` | {default and f'`{default}`'} | {text} |\n" for name, default, text in option_rows(match[1])
        ]
        header = "| option | default | meaning |\n| --- | --- | --- |\n"
        return f"<!-- options: {match[1]} -->\n{header}{''.join(rows)}<!-- end -->"

    return re.sub(r"<!-- options: (\S+) -->.*?<!-- end -->", table, text, flags=re.DOTALL)


if __name__ == "__main__":
    for page in PAGES:
        page.write_text(with_fresh_tables(page.read_text()))
