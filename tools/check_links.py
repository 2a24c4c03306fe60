"""Check that each link of the rendered manual leads to a file of it, and to an anchor in that."""

import functools
import sys
from html.parser import HTMLParser
from pathlib import Path
from urllib.parse import unquote, urlsplit


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.anchors, self.links = {""}, set()
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        given = dict(attributes)
        self.anchors.add(given.get("id"))
        self.links.update(filter(None, (given.get("href"), given.get("src"))))


def broken_links(folder):
    read = functools.cache(Page)
    for path in sorted(folder.rglob("*.html")):
        for link in map(urlsplit, read(path).links):
            if link.scheme or link.netloc:
                continue
            target = (path.parent / unquote(link.path)).resolve() if link.path else path
            is_there = target.is_file() and target.is_relative_to(folder)
            if not is_there or (
                target.suffix == ".html" and unquote(link.fragment) not in read(target).anchors
            ):
                yield f"{path.relative_to(folder)}: {link.geturl()}"


if __name__ == "__main__":
    folder = Path(sys.argv[1]).resolve()
    if broken := list(broken_links(folder)):
        sys.exit("\n".join(["Broken links:", *broken]))
    print(f"No link is broken. Open {folder / 'index.html'}")
