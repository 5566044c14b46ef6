"""A file is replaced whole or kept, whatever kind of thing its path names."""

import contextlib
import errno
import io
import os
import signal
import tempfile

import pytest

import lpstat
from lpstat.files.writing import write_files

resource = pytest.importorskip("resource", reason="needs links, modes and pipes")
MODEL = lpstat.fit([1, 2, 2, 3]).null


@contextlib.contextmanager
def disk_with_room_for(size):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    handler = signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)


@pytest.mark.parametrize("old", [b"good", b"good" * 100])
@pytest.mark.parametrize("link", [None, os.symlink, os.link])
def test_a_failed_save_keeps_the_old_file(tmp_path, link, old):
    (path := tmp_path / "model.json").write_bytes(old)
    if link:
        link(path, path := tmp_path / "link.json")
    with pytest.raises(OSError, match=path.name), disk_with_room_for(100):
        MODEL.save(path)
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [old] * (2 if link else 1)
    MODEL.save(path)
    assert all(lpstat.load_model(file).mean() == pytest.approx(2) for file in tmp_path.iterdir())
    assert path.is_symlink() == (link is os.symlink)


def test_a_failed_save_leaves_no_new_file(tmp_path):
    with pytest.raises(OSError, match="too large"), disk_with_room_for(100):
        MODEL.save(tmp_path / "model.json")
    with pytest.raises(FileNotFoundError, match=r"absent/model\.json"):
        MODEL.save(tmp_path / "absent" / "model.json")
    for folder in (tmp_path, f"{tmp_path}/new/"):
        with pytest.raises(IsADirectoryError):
            MODEL.save(folder)
    assert not list(tmp_path.iterdir())


def test_permissions_are_those_that_open_would_leave(tmp_path):
    (tmp_path / "usual").touch()
    (tmp_path / "shared").touch()
    (tmp_path / "shared").chmod(0o664)
    write_files({tmp_path / "new": b"1", tmp_path / "shared": b"2"})
    modes = {path.name: path.stat().st_mode & 0o777 for path in tmp_path.iterdir()}
    assert (modes["new"], modes["shared"]) == (modes["usual"], 0o664)


@pytest.mark.skipif(os.geteuid() == 0, reason="root may write anywhere")
def test_a_read_only_file_is_kept_and_a_read_only_folder_is_no_obstacle(tmp_path):
    (path := tmp_path / "model.json").write_bytes(b"good")
    path.chmod(0o444)
    with pytest.raises(PermissionError):
        MODEL.save(path)
    assert path.read_bytes() == b"good"
    path.chmod(0o644)
    tmp_path.chmod(0o555)
    try:
        write_files({path: b"new"})
    finally:
        tmp_path.chmod(0o755)
    assert path.read_bytes() == b"new"


def test_a_file_that_is_mounted_alone(tmp_path, monkeypatch):
    def busy(*paths):
        raise OSError(errno.EBUSY, "Busy")

    monkeypatch.setattr(os, "replace", busy)
    (path := tmp_path / "model.json").write_bytes(b"longer")
    write_files({path: b"new"})
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"new"]


def test_a_pipe_is_written_to(tmp_path):
    os.mkfifo(path := tmp_path / "pipe")
    reading = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
    write_files({path: b"through"})
    assert (os.read(reading, 100), path.is_fifo()) == (b"through", True)
    os.close(reading)


def test_redirected_output_is_added_to(capfd):
    os.write(1, b"before ")
    write_files({"/dev/stdout": b"model"})
    os.write(1, b" after")
    assert capfd.readouterr().out == "before model after"


@pytest.mark.parametrize(
    "opened",
    [
        io.BytesIO,
        io.StringIO,
        lambda: tempfile.NamedTemporaryFile("w+"),  # noqa: SIM115
        lambda: tempfile.SpooledTemporaryFile(),  # noqa: SIM115
    ],
)
def test_an_open_file_is_written_to_and_left_open(opened):
    with opened() as file:
        MODEL.save(file)
        file.seek(0)
        assert "lpstat-model" in str(file.read())
