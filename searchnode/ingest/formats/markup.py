"""The title and the text that a reader sees in HTML, or in TREC's SGML."""

from collections.abc import Collection
from html.parser import HTMLParser

HIDDEN = {"script", "style", "template", "noscript", "dochdr", "docno", "docoldno"}
# Any other tag separates words.
INLINE = {"a", "abbr", "b", "cite", "code", "em", "font", "i", "mark", "small", "span", "strong"}
INLINE |= {"sub", "sup", "tt", "u", "wbr"}


def visible_fields(markup: str, title_tags: Collection[str] = ("title",)) -> dict[str, str]:
    parser = _Extractor(title_tags)
    # Python's parser raises on a marked section that it does not know.
    parser.feed(markup.replace("<![CDATA[", "").replace("]]>", "").replace("<![", "<!"))
    parser.close()
    title = " ".join("".join(parser.title).split())
    lines = (" ".join(line.split()) for line in "".join(parser.text).split("\0"))
    return ({"title": title} if title else {}) | {"text": "\n".join(filter(None, lines))}


class _Extractor(HTMLParser):
    def __init__(self, title_tags: Collection[str]) -> None:
        super().__init__()
        self.title: list[str] = []
        self.text: list[str] = []  # a zero ends a line
        self._title_tags = title_tags
        self._hidden_by: str | None = None
        self._title_tag: str | None = None

    def handle_starttag(self, tag: str, attrs: object) -> None:
        if tag in HIDDEN:
            self._hidden_by = self._hidden_by or tag
        elif tag in self._title_tags and not self.title:
            self._title_tag = tag
        elif tag in ("body", "text"):  # The title was never closed.
            self._title_tag = None
        self._separate(tag)

    def handle_endtag(self, tag: str) -> None:
        if tag == self._hidden_by:
            self._hidden_by = None
        if tag == self._title_tag:
            self._title_tag = None
        self._separate(tag)

    def handle_data(self, data: str) -> None:
        if self._hidden_by is None:
            (self.title if self._title_tag else self.text).append(data)

    def _separate(self, tag: str) -> None:
        if tag not in INLINE:
            self.handle_data(" " if self._title_tag else "\0")
