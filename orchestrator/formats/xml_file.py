"""Parses XML within size limits and without entities, and keeps each element's line number."""

import re
from collections.abc import Iterator
from xml.parsers import expat

from orchestrator.errors import InputError
from orchestrator.formats.size_limits import MAX_DEPTH, MAX_ELEMENTS

_XML_DECLARATION = re.compile(r"\A(\s*)<\?xml[^>]*>")


class XmlElement:
    """An element of a parsed XML file. Its `tag` is in lower case and without its namespace."""

    __slots__ = ("attributes", "children", "line", "tag", "text_pieces")

    def __init__(self, tag: str, attributes: dict[str, str], line: int) -> None:
        self.tag = tag
        self.attributes = attributes
        self.line = line
        self.children: list[XmlElement] = []
        self.text_pieces: list[str] = []

    @property
    def place(self) -> str:
        return f"line {self.line}"

    @property
    def text(self) -> str:
        return "".join(self.text_pieces).strip()

    def get(self, name: str) -> str:
        """Return an attribute by its lower-case name, or an empty string if it is missing."""
        for attribute, value in self.attributes.items():
            if attribute.lower() == name:
                return value.strip()
        return ""

    def find_all(self, *path: str) -> list["XmlElement"]:
        """Return the elements at a path of tags below this one, with one tag for each level."""
        found = [self]
        for tag in path:
            found = [child for parent in found for child in parent.children if child.tag == tag]
        return found

    def find_text(self, *path: str) -> str:
        """Return the text of the first element at a path of tags, or an empty string."""
        found = self.find_all(*path)
        return found[0].text if found else ""

    def descendants(self, tag: str) -> Iterator["XmlElement"]:
        """Yield the elements with this tag at any depth, in the order of the file."""
        for child in self.children:
            if child.tag == tag:
                yield child
            yield from child.descendants(tag)


def has_element(text: str, tag: str) -> bool:
    """Return whether the text looks like XML that contains this tag, without parsing it."""
    return text.lstrip().startswith("<") and bool(re.search(rf"<(\w+:)?{tag}[\s>]", text, re.I))


def parse_xml(text: str, origin: str) -> XmlElement:
    """Parse the text, and return its root element. `origin` names the file in messages."""
    parser = expat.ParserCreate()
    document = XmlElement(tag="", attributes={}, line=0)
    open_elements = [document]
    element_count = 0

    def error_at_current_line(problem: str) -> InputError:
        return InputError(f"{origin}, line {parser.CurrentLineNumber}: {problem}")

    def on_start_element(tag: str, attributes: dict[str, str]) -> None:
        nonlocal element_count
        element_count += 1
        if len(open_elements) > MAX_DEPTH:
            raise error_at_current_line(
                f"nested more than {MAX_DEPTH} levels deep. Are closing tags missing?"
            )
        if element_count > MAX_ELEMENTS:
            raise error_at_current_line(
                f"more than {MAX_ELEMENTS:,} elements. Use a part of the network."
            )
        local_tag = tag.rpartition(":")[2].lower()
        element = XmlElement(local_tag, attributes, parser.CurrentLineNumber)
        open_elements[-1].children.append(element)
        open_elements.append(element)

    def on_doctype(
        _name: str, _system_id: str | None, _public_id: str | None, has_internal_subset: int
    ) -> None:
        if has_internal_subset:
            raise error_at_current_line(
                "XML entities and other declarations are not read. Write them out."
            )

    parser.buffer_text = True
    parser.StartElementHandler = on_start_element
    parser.EndElementHandler = lambda _: open_elements.pop()
    parser.CharacterDataHandler = lambda piece: open_elements[-1].text_pieces.append(piece)
    parser.StartDoctypeDeclHandler = on_doctype
    try:
        # The text is decoded already, so a declared encoding no longer applies.
        parser.Parse(_XML_DECLARATION.sub(r"\1", text), True)
    except (expat.ExpatError, UnicodeError) as error:
        raise InputError(f"{origin}: the XML is broken: {error}. Is the file complete?") from None
    return document.children[0]
