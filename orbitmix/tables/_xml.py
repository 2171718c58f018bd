"""XML, with bounds. Nothing that a document refers to is opened or fetched."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from xml.parsers import expat

from orbitmix.errors import InputError

_DEEPEST = 64
_MOST_ELEMENTS = 4_000_000


class XmlError(InputError):
    def __init__(self, problem: str, line: int) -> None:
        super().__init__(problem)
        self.line = line


@dataclass(slots=True)
class Element:
    tag: str
    line: int
    attributes: dict[str, str]
    text: str = ""
    children: list["Element"] = field(default_factory=list)

    def all(self, *tags: str) -> Iterator["Element"]:
        """Those at any depth, but not those inside them."""
        for child in self.children:
            if child.tag in tags:
                yield child
            elif child.children:
                yield from child.all(*tags)

    def text_of(self, tag: str) -> str:
        return next((child.text for child in self.children if child.tag == tag), "")


def walk_xml(
    text: str, opened: Callable[[Element], None], closed: Callable[[Element], None]
) -> None:
    """Tells of each element, without its children. Raises `XmlError`."""
    start = text.index("<")
    lines_before = text.count("\n", 0, start)
    # Prefixes are dropped and not resolved, since Google Earth writes some that it never declares.
    parser = expat.ParserCreate("utf-8")
    stack: list[Element] = []
    content: list[str] = []

    def line() -> int:
        return lines_before + parser.CurrentLineNumber

    def open_tag(tag: str, attributes: dict[str, str]) -> None:
        if len(stack) == _DEEPEST:
            raise XmlError(f"the XML is nested more than {_DEEPEST} deep", line())
        content.clear()
        stack.append(Element(tag.rpartition(":")[2], line(), attributes))
        opened(stack[-1])

    def close_tag(tag: str) -> None:
        stack[-1].text = "".join(content).strip()
        content.clear()
        closed(stack.pop())

    def refuse(*declaration: object) -> None:
        raise XmlError(
            "the XML declares entities or defaults, which can expand without bound", line()
        )

    parser.buffer_text = True
    parser.StartElementHandler = open_tag
    parser.EndElementHandler = close_tag
    parser.CharacterDataHandler = content.append
    parser.EntityDeclHandler = parser.AttlistDeclHandler = refuse
    try:
        parser.Parse(text[start:], True)
    except expat.ExpatError as error:
        problem = f"the XML is broken or cut short ({expat.ErrorString(error.code)})"
        raise XmlError(problem, line()) from None


def parse_xml(text: str) -> Element:
    if text.count("<") - text.count("</") > _MOST_ELEMENTS:
        raise InputError(f"the XML is too large: the limit is {_MOST_ELEMENTS:,} elements")
    stack = [Element("", 0, {})]

    def opened(element: Element) -> None:
        stack[-1].children.append(element)
        stack.append(element)

    def closed(element: Element) -> None:
        stack.pop()

    walk_xml(text, opened, closed)
    return stack[0].children[0]
