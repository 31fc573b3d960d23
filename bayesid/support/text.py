"""Users' files as bytes and as text, however they were saved."""

import codecs
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bayesid.errors import InputError, Location

#: The largest file of data or of results. Reading one takes up to ten times its size in memory.
DATA_MEGABYTES = 256
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_bytes(path: Path, megabytes: int, where: Location | None = None) -> bytes:
    """The file's content. `where` is the place that named the file."""
    try:
        with path.open("rb") as file:
            # Asking for the limit at once would reserve that much memory.
            most, size = megabytes * 2**20 + 1, os.fstat(file.fileno()).st_size
            content = file.read(min(most, size + 1))
            if len(content) > size:  # a pipe has no size
                content += file.read(most - len(content))
    except (OSError, ValueError) as error:
        reason = (getattr(error, "strerror", None) or str(error)).lower()
        raise InputError(f"cannot read {path}: {reason}.", "check the path.", where) from None
    if len(content) > megabytes * 2**20:
        raise InputError(
            f"{path} is larger than the limit of {megabytes} MB.", "check the path.", where
        )
    return content


@contextmanager
def reading(kind: str, fix: str, file: str) -> Iterator[None]:
    """Around a library's reader of a binary format, whose failure means a damaged file."""
    try:
        yield
    except MemoryError:
        raise
    except InputError as error:
        raise InputError(error.cause, error.fix, error.where or Location(file)) from None
    except Exception as error:  # these libraries raise whatever the damage leads them to
        cause = f"this is not a readable {kind} ({str(error) or 'it ends early'})."
        raise InputError(cause, fix, Location(file)) from None


def decode(content: bytes, name: str) -> str:
    """Text with `\\n` line ends. What is not Unicode is read as Windows-1252.

    Names and numbers are ASCII, so a wrong code page can only garble comments and labels.
    """
    encoding = next((e for mark, e in _MARKS.items() if content.startswith(mark)), "utf-8")
    head = content[:400]
    if encoding == "utf-8" and head.count(0) > len(head) / 3:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = content.decode("utf-8-sig" if encoding == "utf-8" else encoding)
    except UnicodeDecodeError:
        text = content.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    text = text.rstrip("\x00\x1a")
    if "\x00" in text:
        raise InputError("this is not a text file.", "save it as plain text.", Location(name))
    for end in ("\r\r\n", "\r\n", "\r"):
        text = text.replace(end, "\n")
    return text.replace("\ufeff", "").replace("\xa0", " ")


def is_file(path: Path) -> bool:
    """Like `Path.is_file`, but also false for a name that the system cannot hold."""
    return os.path.isfile(path)
