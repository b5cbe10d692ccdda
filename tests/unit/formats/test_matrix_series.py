import gzip
import io
import shutil
import tarfile
import zipfile
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from orchestrator.errors import InputError
from orchestrator.formats import is_series, read_series, size_limits
from tests.support import DATA, wattlab_json
from tests.unit.generators import damaged

DAY = {
    "m10.csv": "from,to,demand\nA,B,10\n",
    "m2.csv": "from,to,demand\n",
    "m1.demands": "DEMANDS 1\nlabel src dest bw\nd 0 1 1\n",
    "README.md": "One day.",
    ".DS_Store": "\0",
    "__MACOSX/m1.demands": "\0",
}


def pack(files, kind=None):
    for name, text in files.items():
        Path("day", name).parent.mkdir(parents=True, exist_ok=True)
        Path("day", name).write_text(text)
    return Path(shutil.make_archive("a", kind, "day")).rename("packed") if kind else Path("day")


def totals(series):
    return [sum(matrix.demands.values()) for matrix in series.matrices]


@pytest.mark.parametrize("kind", [None, "tar", "gztar", "bztar", "xztar", "zip"])
def test_matrices_come_in_natural_order_and_empty_ones_keep_their_place(kind):
    path = pack(DAY, kind)
    series = read_series(path, nodes=["A", "B"])
    assert is_series(path)
    assert [m.demands for m in series.matrices] == [{("A", "B"): 1}, {}, {("A", "B"): 10}]
    assert "README.md" in series.notes[0]
    assert "m2.csv" in series.notes[1]


def test_time_stamps_win_over_names():
    row = "time,from,to,demand\n2024-01-01T{:02}:00,A,B,{}\n".format
    assert totals(read_series(pack({"a": row(9, 3), "b": row(7, 1), "c": row(8, 2)}))) == [1, 2, 3]


def test_inspect_shows_the_peak():
    shown = wattlab_json("inspect", pack(DAY))
    assert (shown["matrices"], shown["total_demand"]) == (3, 10)


def test_a_single_file_is_no_series():
    assert not is_series(DATA / "triangle.xml")
    with pytest.raises(InputError, match="not a series"):
        read_series(DATA / "triangle.xml")


def test_a_bad_member_is_named():
    with pytest.raises(InputError, match=r"m3\.csv, line 2"):
        read_series(pack({**DAY, "m3.csv": "from,to,demand\nA,B,lots\n"}, "zip"))


def test_a_tar_cut_between_two_files_is_refused():
    path = pack(DAY, "tar")
    with tarfile.open(path) as archive:
        last = archive.getmembers()[-1].offset
    path.write_bytes(path.read_bytes()[:last])
    with pytest.raises(InputError, match="cut off"):
        read_series(path)


def test_expansion_is_refused_from_the_header():
    entry = tarfile.TarInfo("huge.csv")
    entry.size = 2**32
    Path("bomb").write_bytes(gzip.compress(entry.tobuf() + bytes(2**16)))
    with pytest.raises(InputError, match="expands past its limit of 64 MiB"):
        read_series(Path("bomb"))


def test_the_number_of_files_is_limited(monkeypatch):
    monkeypatch.setattr(size_limits, "MAX_MEMBERS", 3)
    with pytest.raises(InputError, match="more than 3 files"):
        read_series(pack(DAY, "zip"))


def reproducible_archives():
    zipped, tarred = io.BytesIO(), io.BytesIO()
    with zipfile.ZipFile(zipped, "w") as as_zip, tarfile.open(None, "w", tarred) as as_tar:
        for name, text in DAY.items():
            as_zip.writestr(zipfile.ZipInfo(name), text, zipfile.ZIP_DEFLATED)
            entry = tarfile.TarInfo(name)
            entry.size = len(text)
            as_tar.addfile(entry, io.BytesIO(text.encode()))
    return [zipped.getvalue(), tarred.getvalue(), gzip.compress(tarred.getvalue(), mtime=0)]


@pytest.mark.parametrize("content", reproducible_archives(), ids=["zip", "tar", "tar.gz"])
@given(data=st.data())
def test_a_damaged_archive_is_read_or_refused_by_name(content, data):
    Path("packed").write_bytes(data.draw(damaged(content)))
    try:
        outcome = read_series(Path("packed")).matrices[0].origin
    except InputError as error:
        outcome = str(error)
    assert outcome.startswith("packed")
