"""Writes every file that lpstat writes, and keeps the old one if the write fails."""

import contextlib
import errno
import io
import os
import re
import secrets
import stat
import sys
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import IO, Any

from lpstat.files.source import File

_DESCRIPTOR = re.compile(r"(?:/dev|/proc/(\d+)(?:/task/\d+)?)/fd/(\d+)")
_MOST_LINKS = 40


def write_files(files: Mapping[Any, bytes]) -> None:
    """Write to each path or open file. No file is replaced until all are complete.

    A link is followed, and a file keeps its owner and its permissions. Whatever cannot be
    replaced, such as a pipe or a device, is written to as it stands.
    """
    with contextlib.ExitStack() as drafts:
        direct: dict[File, Callable[[], object]] = {}
        moves: dict[File, Callable[[], object]] = {}
        for target, content in files.items():
            with _reported_as(target):
                finish, is_move = _prepare(target, content, drafts)
            (moves if is_move else direct)[target] = finish
        for target, finish in (direct | moves).items():  # a move is the least likely to fail
            with _reported_as(target):
                finish()


def _prepare(
    target: Any, content: bytes, drafts: contextlib.ExitStack
) -> tuple[Callable[[], object], bool]:
    """Return the step that puts `content` in place, and whether it only moves a finished draft."""
    if not isinstance(target, str | os.PathLike):
        if not hasattr(target, "write"):
            raise TypeError(f"{target!r:.60} is not a file. Pass a path or an open file.")
        return partial(_to_open_file, target, content), False
    path = os.path.expanduser(target)
    if (descriptor := descriptor_of(path)) is not None:
        return partial(_to_stream, descriptor, content), False
    try:
        old = os.stat(path)
    except FileNotFoundError:
        old = None
    if not os.path.basename(path) or (old and not stat.S_ISREG(old.st_mode)):
        return partial(_to_stream, path, content), False
    path = os.path.realpath(path)
    if old:
        os.close(os.open(path, os.O_WRONLY))  # a move would ignore that the file is read-only
        if old.st_nlink > 1:  # a move would leave its other names with the old contents
            return partial(_overwrite, path, content), False
    try:
        draft = _draft(path, content, old, drafts)
    except OSError as error:
        if not old or error.errno not in (errno.EACCES, errno.EPERM, errno.EROFS):
            raise
        # The folder is closed to us, or the file is someone else's, but we may write to it.
        return partial(_overwrite, path, content), False
    return partial(_move, draft, path, content), True


def descriptor_of(path: str) -> int | None:
    """Recognise /dev/stdout and its kin, which may lead to a file that the shell has opened."""
    for _ in range(_MOST_LINKS):
        folder, name = os.path.split(path)
        path = os.path.join(os.path.realpath(folder), name)
        if (match := _DESCRIPTOR.fullmatch(path)) and match[1] in (None, str(os.getpid())):
            return int(match[2])
        if not os.path.islink(path):
            break
        path = os.path.join(os.path.dirname(path), os.readlink(path))
    return None


def _draft(
    path: str, content: bytes, old: os.stat_result | None, drafts: contextlib.ExitStack
) -> str:
    draft = os.path.join(os.path.dirname(path), f".lpstat-{secrets.token_hex(8)}")
    # The draft of a private file must not be readable by others, even for a moment.
    with open(draft, "xb", 0, opener=partial(os.open, mode=0o600 if old else 0o666)) as file:
        drafts.callback(_discard, draft)
        if old:
            new = os.stat(draft)
            if (new.st_uid, new.st_gid) != (old.st_uid, old.st_gid):
                os.chown(draft, old.st_uid, old.st_gid)
            os.chmod(draft, stat.S_IMODE(old.st_mode))
        _put(file, content)
        os.fsync(file.fileno())  # some disks report only now that they are full
    return draft


def _discard(draft: str) -> None:
    with contextlib.suppress(OSError):
        os.unlink(draft)


def _move(draft: str, path: str, content: bytes) -> None:
    try:
        os.replace(draft, path)
    except OSError as error:
        if error.errno != errno.EBUSY:  # a single file that is mounted into a container
            raise
        _overwrite(path, content)


def _overwrite(path: str, content: bytes) -> None:
    """Write in place, and put the old contents back on failure. Their space is still ours."""
    with open(path, "r+b", 0) as file:
        old = file.readall()
        try:
            file.seek(0)
            _put(file, content)
            os.fsync(file.fileno())
        except BaseException:
            changed = old[: file.tell()]
            file.truncate(len(old))
            file.seek(0)
            _put(file, changed)
            raise
        file.truncate()


def _to_stream(stream: str | int, content: bytes) -> None:
    for printed in (sys.stdout, sys.stderr):  # what was printed before must come out before
        with contextlib.suppress(AttributeError, ValueError):
            printed.flush()
    with open(stream, "wb", 0, closefd=isinstance(stream, str)) as file:
        _put(file, content)


def _to_open_file(file: IO[Any], content: bytes) -> None:
    if isinstance(file, io.RawIOBase):
        _put(file, content)
    else:
        is_text = isinstance(file, io.TextIOBase) or hasattr(file, "encoding")
        file.write(content.decode() if is_text else content)


def _put(file: io.RawIOBase, content: bytes) -> None:
    rest = memoryview(content)
    while rest:
        rest = rest[file.write(rest) :]


@contextlib.contextmanager
def _reported_as(target: File) -> Iterator[None]:
    """Name the user's file in an error, not our draft."""
    try:
        yield
    except OSError as error:
        if error.errno is None or not isinstance(target, str | os.PathLike):
            raise
        raise OSError(error.errno, error.strerror, os.fspath(target)) from None
