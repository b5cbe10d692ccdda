import os
import threading

from orchestrator.deploy.node_dir import NodeDir


def size_of(folder):
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())


def test_the_journal_stays_small_and_loses_no_report(tmp_path):
    node, host = NodeDir(tmp_path), NodeDir(tmp_path)
    room = threading.Semaphore(50)

    def write():
        for number in range(3000):
            room.acquire()
            node.report("tally", {"number": number, "padding": "x" * 2000})

    writer = threading.Thread(target=write, daemon=True)
    writer.start()
    numbers = []
    is_last = False
    while not is_last:
        is_last = not writer.is_alive()
        for _, report in host.new_reports():
            numbers.append(report["number"])
            room.release()
        host.free_read_reports()
    assert numbers == list(range(3000))
    assert size_of(tmp_path) < 1_000_000


def test_a_log_stays_small_and_its_reader_misses_no_line(tmp_path):
    node_dir = NodeDir(tmp_path)
    node_dir.logs.mkdir()
    written = [f"{number:0999}".encode() for number in range(1000)]
    read = []
    with (node_dir.logs / "ospfd.log").open("ab", buffering=0) as log:
        for number, line in enumerate(written):
            log.write(line[:10])
            if number % 7 == 0:
                read += node_dir.new_lines("log/ospfd.log")
            os.utime(log.name, (0, 0))
            node_dir.rotate_logs()
            log.write(line[10:] + b"\n")
    assert read + node_dir.new_lines("log/ospfd.log") == written
    assert size_of(tmp_path) < 100_000


def test_rotation_follows_no_link_out_of_the_node(tmp_path):
    node_dir = NodeDir(tmp_path)
    node_dir.logs.mkdir()
    (tmp_path / "outside").write_text("kept")
    (node_dir.logs / "a.log").write_bytes(b"x" * 1_000_000)
    (node_dir.logs / "a.log.1").symlink_to(tmp_path / "outside")
    node_dir.rotate_logs()
    assert (tmp_path / "outside").read_text() == "kept"


def test_controls_are_new_only_once(tmp_path):
    node = NodeDir(tmp_path)
    assert node.new_controls() is None
    NodeDir(tmp_path).write_controls({"a": 1})
    assert (node.new_controls(), node.new_controls()) == ({"a": 1}, None)
