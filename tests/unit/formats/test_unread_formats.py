import gzip
import pickle
from pathlib import Path

import pytest

from orchestrator import load_lab
from orchestrator.errors import InputError
from orchestrator.formats import parse_source, read_source

FILES = [
    ("snoop", b"snoop\0\0\0\0\0\0\2\0\0\0\4"),
    ("Network Monitor", b"GMBU\0\2\1\0"),
    ("Parquet", b"PAR1\x15\x04\x15"),
    ("pickle", pickle.dumps({"nodes": [1]})),
    ("pickle", pickle.dumps({"nodes": [1]}, protocol=0)),
    ("MATLAB", b"MATLAB 5.0 MAT-file, Platform: GLNXA64, Created on: Mon"),
    ("MATLAB", gzip.compress(b"MATLAB 7.3 MAT-file, Platform: GLNXA64")),
    ("HDF5", b"\x89HDF\r\n\x1a\n\0\0"),
    ("SQLite", b"SQLite format 3\0\x10\0"),
    (r"\.xls", b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1\0\0"),
    ("PDF", b"%PDF-1.7\n%\xe2\xe3\xcf\xd3"),
    ("PNG", b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR"),
    ("JPEG", b"\xff\xd8\xff\xe0\0\x10JFIF"),
    ("GIF", b"GIF89a\x40\x01\xf0\0"),
    ("Zstandard", b"\x28\xb5\x2f\xfd\x24"),
    ("7-Zip", b"7z\xbc\xaf\x27\x1c\0\4"),
    ("Git LFS", b"version https://git-lfs.github.com/spec/v1\noid sha256:0\nsize 9\n"),
    ("SVG", b'<?xml version="1.0"?>\n<!DOCTYPE svg PUBLIC "x" "y">\n<!-- a > b -->\n<svg/>'),
    ("web page", b"<!doctype html>\n<html lang=en><body>Not found</body></html>"),
    ("GEXF", b'<gexf version="1.3"><graph><nodes><node id="0"/></nodes></graph></gexf>'),
    ("EVE-NG", b'<lab name="x"><topology><networks><network id="1"/></networks></topology></lab>'),
    ("VIRL", b'<topology xmlns="http://www.cisco.com/VIRL"><node name="a"/></topology>'),
    ("GNS3", b'{"project_id": "1", "topology": {"links": [], "nodes": []}, "type": "topology"}'),
    ("CML", b"lab:\n  title: x\nnodes:\n  - id: n0\n    node_definition: iosv\nlinks: []\n"),
    ("Mininet", b"from mininet.topo import Topo\n\ndef link(net, src, dst, bw):\n    pass\n"),
    ("ns-2", b"set ns [new Simulator]\n$ns duplex-link $n0 $n1 1Mb 10ms DropTail\n"),
    ("ns-3", b'#include "ns3/core-module.h"\nint main() {}\n'),
    ("NED", b"network Net\n{\n    submodules:\n        // Routers\n        a: Router;\n}\n"),
    ("NED", b"module Net {\n  connections allowunconnected:\n    a.port++ <--> b.port++;\n}"),
    ("Pajek", b'*Vertices 2\n1 "a"\n2 "b"\n*Edges\n1 2\n'),
    ("Matrix Market", b"%%MatrixMarket matrix coordinate real general\n2 2 1\n1 2 5\n"),
]


@pytest.mark.parametrize("load", [read_source, load_lab])
@pytest.mark.parametrize(("name", "content"), FILES, ids=[name for name, _ in FILES])
def test_a_known_format_is_refused_by_its_name(load, name, content):
    Path("file").write_bytes(content)
    with pytest.raises(InputError, match=f"file: this is .*{name}.*, which Wattlab does not read"):
        load("file")


@pytest.mark.parametrize("first", ["PAR1", "BM", "snoop", "GIF89a", "CDF", "MATLAB", "graph"])
def test_a_table_that_starts_like_one_is_still_read(first):
    assert next(iter(parse_source(f"{first},LON1\nLON1,AMS1\n".encode(), "t").nodes)) == first
