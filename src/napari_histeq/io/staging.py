"""Writing so that a file appears whole or not at all: beside its place, then renamed into it."""

import os
import platform
import secrets
import shutil
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

# The name says whose a folder is, since other machines may be writing to the same share.
_PREFIX = f".histeq-{zlib.crc32(platform.node().encode()):08x}-"


@contextmanager
def staged(destination: Path) -> Iterator[Path]:
    """A path of the same name in a hidden folder. What is not published from there is removed."""
    if not destination.parent.is_dir():
        raise FileNotFoundError(f"there is no folder {destination.parent}")
    # Not `mkdtemp`: on Windows, what is made in its folder stays readable by the owner alone.
    folder = destination.with_name(f"{_PREFIX}{os.getpid()}-{secrets.token_hex(4)}")
    folder.mkdir()
    try:
        yield folder / destination.name
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def publish(draft: Path, destination: Path) -> None:
    """Move a staged file or folder into place, once it is on the disk."""
    for file in filter(Path.is_file, [draft, *draft.rglob("*")]):
        with file.open("rb+") as stream:  # a full disk may show no sooner than this
            os.fsync(stream.fileno())
    if not (draft.is_dir() and os.path.lexists(destination)):
        draft.replace(destination)
        return
    # No system renames a folder over another one.
    old = destination.rename(draft.with_name(f"old-{draft.suffix}"))
    try:
        draft.rename(destination)
    except BaseException:
        old.rename(destination)
        raise


def publish_with_record(draft: Path, destination: Path, record: Path) -> None:
    """Move an image and its record into place, or leave the old pair as it is.

    At no moment does an image lie beside the record of another.
    """
    new, old = draft.with_name(record.name), draft.with_name("old-record")
    had_record = os.path.lexists(record)
    if had_record:
        record.rename(old)
    is_new = not os.path.lexists(destination)
    try:
        if is_new:
            publish(new, record)
        publish(draft, destination)
    except BaseException:
        record.unlink(missing_ok=True)
        if had_record:
            old.rename(record)
        raise
    if not is_new:
        publish(new, record)


def write_whole(path: str | os.PathLike[str], content: bytes) -> None:
    with staged(Path(path)) as draft:
        draft.write_bytes(content)
        publish(draft, Path(path))


def remove_abandoned(folder: Path) -> None:
    """Remove what killed runs on this machine have left in a folder."""
    import psutil

    for draft in folder.glob(f"{_PREFIX}*-*"):
        owner = draft.name.removeprefix(_PREFIX).partition("-")[0]
        if owner.isdecimal() and not psutil.pid_exists(int(owner)):
            shutil.rmtree(draft, ignore_errors=True)


def write_output(path: Path, content: bytes, overwrite: bool) -> None:
    """Write a table or the like. A file that holds something else is kept, with a `ValueError`."""
    try:
        if path.exists() and not overwrite and path.read_bytes() != content:
            raise ValueError(
                f"{path} exists and differs, so it is kept; rename it, or add --overwrite"
            )
        path.parent.mkdir(parents=True, exist_ok=True)
        write_whole(path, content)
    except OSError as error:
        raise ValueError(f"{path} cannot be written: {error.strerror or error}") from error
