import csv
import os
import stat

import pytest

from jaxhedge.files.writing import csv_bytes, write_whole

posix = pytest.mark.skipif(os.name != "posix", reason="Windows has no such files or modes")


def written(cell):
    return next(csv.reader(csv_bytes([[cell]]).decode("utf-8-sig").splitlines()))[0]


@pytest.mark.parametrize("sign", "=+-@＝＋－＠")
def test_text_that_a_spreadsheet_would_run_stays_text(sign):
    assert written(f"{sign}A1") == f"'{sign}A1"
    assert written(f"a;\u3000{sign}A1") == f"a;'\u3000{sign}A1"


def test_numbers_and_plain_text_are_unchanged():
    assert [written(-1.5), written("a-b ＝ c")] == ["-1.5", "a-b ＝ c"]


@posix
@pytest.mark.parametrize("mode", [0o600, 0o640, 0o664])
def test_a_replaced_file_keeps_its_mode_and_its_link(tmp_path, mode):
    (path := tmp_path / "prices.csv").write_bytes(b"old")
    path.chmod(mode)
    (link := tmp_path / "link.csv").symlink_to(path)
    write_whole("--csv", link, b"new")
    assert (path.read_bytes(), stat.S_IMODE(path.stat().st_mode)) == (b"new", mode)
    assert link.is_symlink()
    assert len([*tmp_path.iterdir()]) == 2


@posix
@pytest.mark.parametrize("mode", ["ab", "r+b"])
def test_a_file_that_is_open_is_added_to(tmp_path, mode):
    """As /dev/stdout is after `>> log`, or after `> log` and some output."""
    (log := tmp_path / "log").write_bytes(b"old ")
    with log.open(mode, buffering=0) as stream:
        stream.seek(0, os.SEEK_END)
        (name := tmp_path / "stdout").symlink_to(f"/dev/fd/{stream.fileno()}")
        write_whole("--csv", name, b"rows ")
        stream.write(b"more")
    assert log.read_bytes() == b"old rows more"


@posix
def test_a_pipe_is_written_through(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    with open(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        write_whole("--csv", pipe, b"rows")
        assert reader.read() == b"rows"
    assert pipe.is_fifo()
