"""Opens a user's file and decodes it."""

import codecs
import stat
from pathlib import Path

from parallel_repcnld.errors import InputError

MAX_BYTES = 256 * 2**20
UNDECODED = "\ufffd"

# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_BINARY_FORMATS = {
    b"PK\x03\x04": "a zip archive (.xlsx, .ods)",
    b"\xd0\xcf\x11\xe0": "an Office document (.xls, .doc)",
    b"\x1f\x8b": "a gzip archive",
    b"%PDF-": "a PDF document",
    b"{\\rtf": "a rich text document",
    b"\x93NUMPY": "a NumPy array",
    b"\x89HDF": "an HDF5 file",
}
_CONTROL_CHARACTERS = [chr(code) for code in (*range(9), *range(14, 32))]


def read_bytes(path: Path, count: int = -1) -> bytes:
    """The first `count` bytes of a regular file, or all of them up to the size limit."""
    try:
        status = path.stat()
        if stat.S_ISDIR(status.st_mode):
            raise InputError(f"{path} is a directory. Give the path of a file.")
        if not stat.S_ISREG(status.st_mode):
            raise InputError(f"{path} is a pipe or a device. Save its content to a file.")
        if count < 0 and status.st_size > MAX_BYTES:
            raise InputError(
                f"{path} is larger than the limit of {MAX_BYTES // 2**20} MB. "
                "Check the path, or reduce the file."
            )
        with path.open("rb") as file:
            return file.read(count)
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. Check the path.") from None
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(
            f"{path} cannot be read ({cause}). Check the path and its permissions."
        ) from None


def read_text(path: Path, encoding: str | None = None) -> str:
    """The file's text, with "\\n" ending its lines. A byte-order mark overrides `encoding`.

    A legacy code page is never guessed. Its non-ASCII bytes become `UNDECODED`, which is
    harmless in a comment or a title and which the caller must refuse in a value.
    """
    content = read_bytes(path)
    for signature, kind in _BINARY_FORMATS.items():
        if content.startswith(signature):
            raise InputError(f"{path} is {kind}, not text. Save it as plain text (CSV for data).")
    marked = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    text = _decode(path, content, marked or encoding or _wide_encoding(content))
    # Joined files carry marks in the middle, and DOS tools end a file with Ctrl-Z.
    text = text.replace("\ufeff", "").rstrip("\x1a").replace("\r\r\n", "\n")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    for character in _CONTROL_CHARACTERS:
        if (position := text.find(character)) >= 0:
            line = text.count("\n", 0, position) + 1
            raise InputError(f"{path} line {line}: binary content. Save the file as UTF-8 text.")
    if not text or text.isspace():
        raise InputError(f"{path} is empty. Check that it was saved.")
    return text


def _wide_encoding(content: bytes) -> str | None:
    """Recognises unmarked UTF-16 and UTF-32 by where ASCII characters leave zero bytes."""
    sample = content[:4096]
    zeros = tuple(2 * sample[start::4].count(0) > len(sample[start::4]) for start in range(4))
    patterns: dict[tuple[bool, ...], str] = {
        (False, True, True, True): "utf-32-le",
        (True, True, True, False): "utf-32-be",
        (False, True, False, True): "utf-16-le",
        (True, False, True, False): "utf-16-be",
    }
    return patterns.get(zeros)


def _decode(path: Path, content: bytes, encoding: str | None) -> str:
    if encoding is None:
        return content.decode("utf-8", errors="replace")
    try:
        return content.decode(encoding)
    except UnicodeDecodeError as error:
        line = content[: error.start].decode(encoding, errors="replace").count("\n") + 1
        raise InputError(
            f"{path} line {line}: not valid {encoding}. Save the file as UTF-8."
        ) from None
    except (LookupError, ValueError):
        raise InputError(
            f'{path}: unknown encoding {encoding!r}. Set data.encoding to one such as "cp1252".'
        ) from None
