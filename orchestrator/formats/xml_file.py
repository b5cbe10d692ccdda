"""XML read without entities, within limits, and with the line of every element."""

import re
from collections.abc import Iterator
from xml.parsers import expat

from orchestrator.errors import InputError
from orchestrator.formats.size_limits import MAX_DEPTH, MAX_ELEMENTS


class XmlElement:
    """`tag` is in lower case and without its namespace."""

    __slots__ = ("attributes", "children", "line", "pieces", "tag")

    def __init__(self, tag: str, attributes: dict[str, str], line: int) -> None:
        self.tag, self.attributes, self.line = tag, attributes, line
        self.children: list[XmlElement] = []
        self.pieces: list[str] = []

    @property
    def place(self) -> str:
        return f"line {self.line}"

    @property
    def text(self) -> str:
        return "".join(self.pieces).strip()

    def get(self, name: str) -> str:
        return next((v.strip() for k, v in self.attributes.items() if k.lower() == name), "")

    def all(self, *path: str) -> list["XmlElement"]:
        found = [self]
        for tag in path:
            found = [child for parent in found for child in parent.children if child.tag == tag]
        return found

    def text_at(self, *path: str) -> str:
        found = self.all(*path)
        return found[0].text if found else ""

    def descendants(self, tag: str) -> Iterator["XmlElement"]:
        for child in self.children:
            if child.tag == tag:
                yield child
            yield from child.descendants(tag)


def has_element(text: str, tag: str) -> bool:
    return text.lstrip().startswith("<") and bool(re.search(rf"<(\w+:)?{tag}[\s>]", text, re.I))


def parse_xml(text: str, origin: str) -> XmlElement:
    parser = expat.ParserCreate()
    open_elements = [XmlElement("", {}, 0)]
    count = 0

    def refuse(problem: str) -> InputError:
        return InputError(f"{origin}, line {parser.CurrentLineNumber}: {problem}")

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal count
        count += 1
        if len(open_elements) > MAX_DEPTH:
            raise refuse(f"nested more than {MAX_DEPTH} levels deep. Are closing tags missing?")
        if count > MAX_ELEMENTS:
            raise refuse(f"more than {MAX_ELEMENTS:,} elements. Use a part of the network.")
        element = XmlElement(tag.rpartition(":")[2].lower(), attributes, parser.CurrentLineNumber)
        open_elements[-1].children.append(element)
        open_elements.append(element)

    def doctype(_name: str, _system: str | None, _public: str | None, declares: int) -> None:
        if declares:
            raise refuse("XML entities and other declarations are not read. Write them out.")

    parser.buffer_text = True
    parser.StartElementHandler = start
    parser.EndElementHandler = lambda _: open_elements.pop()
    parser.CharacterDataHandler = lambda piece: open_elements[-1].pieces.append(piece)
    parser.StartDoctypeDeclHandler = doctype
    try:
        # The text is decoded already, so a declared encoding no longer applies.
        parser.Parse(re.sub(r"\A(\s*)<\?xml[^>]*>", r"\1", text), True)
    except (expat.ExpatError, UnicodeError) as error:
        raise InputError(f"{origin}: the XML is broken: {error}. Is the file complete?") from None
    return open_elements[0].children[0]
