"""Parses XML within size limits and without entities, and keeps each element's line number."""

import re
from collections.abc import Iterator
from xml.parsers import expat

from orchestrator.errors import InputError
from orchestrator.formats.size_limits import MAX_DEPTH, MAX_ELEMENTS, MAX_LINKS, MAX_NODES, too_many

_XML_DECLARATION = re.compile(r"\A(\s*)<\?xml[^>]*>")
_TOO_DEEP = f"nested more than {MAX_DEPTH} levels deep. Are closing tags missing?"
_MAX_SIBLINGS = {"node": MAX_NODES, "edge": MAX_LINKS, "link": MAX_LINKS}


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
    # The text is decoded already, so a declared encoding no longer applies.
    text = _XML_DECLARATION.sub(r"\1", text)
    if text.count("<") > MAX_NODES:
        _check_counts(text, origin)
    parser = expat.ParserCreate()
    document = XmlElement(tag="", attributes={}, line=0)
    open_elements = [document]

    def on_start_element(tag: str, attributes: dict[str, str]) -> None:
        if len(open_elements) > MAX_DEPTH:
            raise _error_at_current_line(parser, origin, _TOO_DEEP)
        element = XmlElement(_local_tag(tag), attributes, parser.CurrentLineNumber)
        open_elements[-1].children.append(element)
        open_elements.append(element)

    parser.buffer_text = True
    parser.StartElementHandler = on_start_element
    parser.EndElementHandler = lambda _: open_elements.pop()
    parser.CharacterDataHandler = lambda piece: open_elements[-1].text_pieces.append(piece)
    _run_parser(parser, text, origin)
    return document.children[0]


def _check_counts(text: str, origin: str) -> None:
    """Count all elements, and the nodes and links in each, before any is built."""
    parser = expat.ParserCreate()
    counts_by_level: list[dict[str, int]] = [{}]
    element_count = 0

    def on_start_element(tag: str, _attributes: object) -> None:
        nonlocal element_count
        element_count += 1
        siblings = counts_by_level[-1]
        siblings[tag] = count = siblings.get(tag, 0) + 1
        counts_by_level.append({})
        if count > MAX_NODES and count > _MAX_SIBLINGS.get(_local_tag(tag), count):
            raise _error_at_current_line(parser, origin, too_many(count - 1, f"{_local_tag(tag)}s"))
        if element_count > MAX_ELEMENTS:
            raise _error_at_current_line(parser, origin, too_many(MAX_ELEMENTS, "elements"))
        if len(counts_by_level) > MAX_DEPTH + 1:
            raise _error_at_current_line(parser, origin, _TOO_DEEP)

    parser.StartElementHandler = on_start_element
    parser.EndElementHandler = lambda _: counts_by_level.pop()
    _run_parser(parser, text, origin)


def _run_parser(parser: expat.XMLParserType, text: str, origin: str) -> None:
    def on_doctype(
        _name: str, _system_id: str | None, _public_id: str | None, has_internal_subset: int
    ) -> None:
        if has_internal_subset:
            problem = "XML entities and other declarations are not read. Write them out."
            raise _error_at_current_line(parser, origin, problem)

    parser.StartDoctypeDeclHandler = on_doctype
    try:
        parser.Parse(text, True)
    except (expat.ExpatError, UnicodeError) as error:
        raise InputError(f"{origin}: the XML is broken: {error}. Is the file complete?") from None


def _error_at_current_line(parser: expat.XMLParserType, origin: str, problem: str) -> InputError:
    return InputError(f"{origin}, line {parser.CurrentLineNumber}: {problem}")


def _local_tag(tag: str) -> str:
    return tag.rpartition(":")[2].lower()
