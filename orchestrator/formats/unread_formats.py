"""Names the well-known formats that Wattlab does not read, and says what to give instead."""

import re
from typing import NamedTuple

from orchestrator.errors import InputError


class UnreadFormat(NamedTuple):
    """What a file is, and what the user can do about it."""

    name: str
    remedy: str

    def error(self, origin: object) -> InputError:
        return InputError(
            f"{origin}: this is {self.name}, which Wattlab does not read. {self.remedy}"
        )


_LIST_LINKS = "List its links in a CSV file, under the header `source,target,capacity`."
_SAVE_AS_CSV = "Save its table as CSV."
_SAVE_ARRAY = "Save the matrix as CSV, or with NumPy as .npy."
_CONVERT_CAPTURE = "Convert it with `editcap -F pcapng IN OUT`."
_UNPACK = "Unpack it, or pack it with gzip, xz or zip."
_GIVE_DATA = "Give the data itself, for example as CSV or GraphML."
_WRITE_GRAPHML = "Export it as GraphML, with Gephi or NetworkX."

# Each pattern has a control character or is a long phrase, so that no table starts with it:
# `PAR1` alone could be a router in Paris.
_BINARY_SIGNATURES = [
    (re.compile(pattern, re.S), UnreadFormat(name, remedy))
    for pattern, name, remedy in (
        (rb"snoop\0\0\0", "a snoop capture", _CONVERT_CAPTURE),
        (rb"GMBU.[\x01\x02]", "a Microsoft Network Monitor capture", _CONVERT_CAPTURE),
        (rb"XCP\0", "a NetXray or Sniffer capture", _CONVERT_CAPTURE),
        (rb"\x7fver", "an OmniPeek capture", _CONVERT_CAPTURE),
        (rb"\x34\xcd\xb2\xa1|\xa1\xb2\xcd\x34", "a modified pcap capture", _CONVERT_CAPTURE),
        (
            rb"\x0c\xa5[\x01\x02]\0",
            "an nfdump file of flows",
            "Sum the flows into a CSV of demands.",
        ),
        (rb"PAR1\x15", "a Parquet file", _SAVE_AS_CSV),
        (rb"ARROW1\0\0|FEA1\0", "an Arrow or Feather file", _SAVE_AS_CSV),
        (rb"Obj\x01", "an Avro file", _SAVE_AS_CSV),
        (rb"SQLite format 3\0", "an SQLite database", _SAVE_AS_CSV),
        (
            rb"\x80[\x02-\x05]|\([dl]p[01]\n|c(copy_reg|numpy\.[\w.]+|networkx\.[\w.]+)\n\w+\n[pq(]",
            "a Python pickle",
            "Loading one can run any code. Save a graph as GraphML, and a matrix as CSV or .npy.",
        ),
        (rb"MATLAB \d\.\d MAT-file", "a MATLAB file", "Save the matrix with `writematrix`."),
        (rb"\x89HDF\r\n", "an HDF5 file", _SAVE_ARRAY),
        (rb"CDF[\x01\x02\x05]", "a NetCDF file", _SAVE_ARRAY),
        (rb"(RDX[23]\n)?X\n\0\0\0[\x02\x03]", "an R data file", _SAVE_AS_CSV),
        (
            rb"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1",
            "an old Excel workbook (.xls) or another binary Office file",
            "Save the sheet as .xlsx without a password, or as CSV.",
        ),
        (rb"%PDF-\d", "a PDF document", _GIVE_DATA),
        (rb"%!PS", "a PostScript document", _GIVE_DATA),
        (rb"\x89PNG\r\n", "a PNG image", _GIVE_DATA),
        (rb"\xff\xd8\xff", "a JPEG image", _GIVE_DATA),
        (rb"GIF8[79]a.{0,6}[\0-\x08]", "a GIF image", _GIVE_DATA),
        (rb"II\*\0|MM\0\*", "a TIFF image", _GIVE_DATA),
        (rb"RIFF....WEBP", "a WebP image", _GIVE_DATA),
        (rb"BM....\0\0\0\0", "a BMP image", _GIVE_DATA),
        (rb"7z\xbc\xaf\x27\x1c", "a 7-Zip archive", _UNPACK),
        (rb"Rar!\x1a\x07", "a RAR archive", _UNPACK),
        (rb"\x28\xb5\x2f\xfd", "a Zstandard file", _UNPACK),
        (rb"\x04\x22\x4d\x18", "an LZ4 file", _UNPACK),
        (rb"\x1f\x9d", "a Unix compress (.Z) file", _UNPACK),
        (rb"\x7fELF", "a program", _GIVE_DATA),
        (
            rb"version https://git-lfs\.",
            "a Git LFS pointer",
            "Fetch the file itself with `git lfs pull`.",
        ),
    )
]

_XML_ROOT = re.compile(
    r"(?>(?:\s++|<\?[^>]*+>|<!--.*?-->|<!DOCTYPE[^>]*+>)*)<([\w:]++)([^>]*+)", re.S | re.I
)
# By root element, with a word that its attributes must hold.
_XML_FORMATS = {
    "lab": ("name", UnreadFormat("an EVE-NG lab", _LIST_LINKS)),
    "topology": ("virl", UnreadFormat("a Cisco VIRL topology", _LIST_LINKS)),
    "scenario": ("name", UnreadFormat("a CORE scenario", _LIST_LINKS)),
    "rspec": ("", UnreadFormat("a GENI RSpec", _LIST_LINKS)),
    "gexf": ("", UnreadFormat("a GEXF graph", _WRITE_GRAPHML)),
    "mxfile": ("", UnreadFormat("a draw.io drawing", _LIST_LINKS)),
    "svg": ("", UnreadFormat("an SVG image", _GIVE_DATA)),
    "workbook": ("spreadsheet", UnreadFormat("an Excel 2003 XML workbook", _SAVE_AS_CSV)),
}
_WEB_PAGE = UnreadFormat("a web page", "If it shows a file, download the raw file.")

# A line that only this format has.
_LINE_SIGNATURES = [
    (re.compile(rf"^[ \t]*+(?:{pattern})", re.M), UnreadFormat(name, remedy))
    for pattern, name, remedy in (
        (r"(?:- )?node_definition: ", "a Cisco Modeling Labs (CML) topology", _LIST_LINKS),
        (
            r"from (?:mininet|mn_wifi)[\w.]*+ import |import mininet\b",
            "a Mininet script",
            "Give MiniEdit's .mn file if there is one, or list the links in a CSV file.",
        ),
        (
            r"set \w++ \[new Simulator\]|\$\w++ (?:du|sim)plex-link ",
            "an ns-2 script",
            _LIST_LINKS,
        ),
        (r'#include ["<]ns3/', "an ns-3 program", _LIST_LINKS),
        (
            r"network \w++(?: (?:extends|like) [\w.]++)?\s*+\{|"
            r"(?:submodules|connections allowunconnected):[ \t]*+\n[ \t]++\S",
            "an OMNeT++ NED file",
            _LIST_LINKS,
        ),
        (r"(?i:\*vertices)[ \t]++\d", "a Pajek network", _WRITE_GRAPHML),
        (
            r"# GMT \w{3} \w{3} [ \d]\d [\d:]{8} \d{4}\n# ",
            "a NetworkX adjacency list",
            "Save the graph with `write_edgelist` or `write_graphml`.",
        ),
        (r"%%MatrixMarket ", "a Matrix Market file", _SAVE_ARRAY),
        (r"node n\d++ \{\s++type ", "an IMUNES or CORE scenario", _LIST_LINKS),
    )
]
_GNS3 = UnreadFormat("a GNS3 project", _LIST_LINKS)
_GNS3_TYPE = re.compile(r'"type"\s*+:\s*+"topology"')
_GNS3_ID = re.compile(r'"(?:project_id|revision|resources_type)"\s*+:')


def identify_binary(head: bytes) -> UnreadFormat | None:
    """Return the format that a file's first bytes reveal."""
    return next((known for pattern, known in _BINARY_SIGNATURES if pattern.match(head)), None)


def identify_xml(text: str) -> UnreadFormat | None:
    """Return the format that an XML document's root element reveals."""
    root = _XML_ROOT.match(text)
    if not root or root[1].lower() not in _XML_FORMATS:
        return None
    word, known = _XML_FORMATS[root[1].lower()]
    return known if word in root[2].lower() else None


def identify_json(text: str) -> UnreadFormat | None:
    is_gns3 = text.lstrip().startswith("{") and _GNS3_TYPE.search(text) and _GNS3_ID.search(text)
    return _GNS3 if is_gns3 else None


def identify_script(text: str) -> UnreadFormat | None:
    """Return the format that one of the text's lines reveals."""
    return next((known for pattern, known in _LINE_SIGNATURES if pattern.search(text)), None)


def identify_web_page(text: str) -> UnreadFormat | None:
    root = _XML_ROOT.match(text)
    return _WEB_PAGE if root and root[1].lower() == "html" else None
