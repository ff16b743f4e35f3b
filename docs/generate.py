"""Rewrite the generated blocks of the manual and the README from the source and the results.

A block stands between the lines `<!-- generated: NAME -->` and `<!-- end -->`. The function of that
name in the package `generators` returns its text.
"""

import argparse
import re
import sys
from pathlib import Path

from generators import BLOCKS

ROOT = Path(__file__).resolve().parent.parent
BLOCK = re.compile(r"^<!-- generated: (?P<name>\S+) -->$.*?^<!-- end -->$", re.M | re.S)


def list_pages() -> list[Path]:
    """Return the README and every page of the manual."""
    docs = ROOT / "docs"
    return [ROOT / "README.md", *sorted([*docs.glob("*.md"), *docs.glob("reference/*.md")])]


def regenerate(text: str) -> str:
    """Return the text of a page with each of its generated blocks written afresh."""

    def write(block: re.Match[str]) -> str:
        name = block["name"]
        if name not in BLOCKS:
            raise ValueError(f"no generator is named {name!r}. There are: {', '.join(BLOCKS)}")
        return f"<!-- generated: {name} -->\n\n{BLOCKS[name]()}\n\n<!-- end -->"

    return BLOCK.sub(write, text)


def main(arguments: list[str] | None = None) -> int:
    """Update the pages, or with --check only name the stale ones. Return the exit status."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--check", action="store_true", help="write nothing; exit 1 if stale")
    only_check, status = parser.parse_args(arguments).check, 0
    for page in list_pages():
        text = page.read_text("utf-8")
        if (fresh := regenerate(text)) == text:
            continue
        if only_check:
            print(f"{page.relative_to(ROOT)} is stale. Run `python docs/generate.py`.")
            status = 1
        else:
            page.write_text(fresh, "utf-8")
            print(f"wrote {page.relative_to(ROOT)}")
    return status


if __name__ == "__main__":
    sys.exit(main())
