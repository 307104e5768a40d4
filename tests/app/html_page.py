"""The links and the forms of a page, as a browser without JavaScript finds them."""

from dataclasses import dataclass, field
from html.parser import HTMLParser

_VOID = {"input", "img", "meta", "link", "br", "hr", "wbr", "col"}


@dataclass
class Element:
    tag: str
    attributes: dict
    parent: "Element | None" = field(default=None, repr=False)
    children: list = field(default_factory=list, repr=False)

    def __getitem__(self, name):
        return self.attributes.get(name)

    def has(self, name):
        return name in self.attributes

    def all(self, *tags):
        """Every element below this one, or those of these tags."""
        for child in self.children:
            if isinstance(child, Element):
                if not tags or child.tag in tags:
                    yield child
                yield from child.all(*tags)

    def by_id(self, id):
        return next((each for each in self.all() if each["id"] == id), None)

    def ancestors(self):
        return [self.parent, *self.parent.ancestors()] if self.parent else []

    @property
    def text(self):
        return "".join(each if isinstance(each, str) else each.text for each in self.children)

    @property
    def words(self):
        return " ".join(self.text.split())

    def values(self):
        """What this form sends if nothing is touched, without its files."""
        values = {}
        for control in self.all("input", "select", "textarea"):
            if control.tag == "select":
                choices = list(control.all("option"))
                chosen = next((each for each in choices if each.has("selected")), choices[0])
                values[control["name"]] = chosen["value"]
            elif control.tag == "textarea":
                values[control["name"]] = control.text.removeprefix("\n")
            elif control["type"] in ("text", "hidden") or control.has("checked"):
                values[control["name"]] = control["value"] or ""
        return values


class _Parser(HTMLParser):
    def __init__(self):
        super().__init__()
        self.root = self._open = Element("", {})

    def handle_starttag(self, tag, attributes):
        element = Element(tag, dict(attributes), self._open)
        self._open.children.append(element)
        if tag not in _VOID:
            self._open = element

    def handle_endtag(self, tag):
        assert tag == self._open.tag, f"</{tag}> closes <{self._open.tag}>"
        self._open = self._open.parent

    def handle_data(self, data):
        self._open.children.append(data)


def parse(html):
    parser = _Parser()
    parser.feed(html)
    return parser.root
