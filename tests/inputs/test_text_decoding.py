import os

import pytest

from parallel_repcnld.errors import InputError
from parallel_repcnld.inputs.text import MAX_BYTES, read_text

TEXT = "# 20 °C\n1.5\n"


@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_unicode_encodings_and_line_ends(tmp_path, mark, newline, encoding):
    path = tmp_path / "a.txt"
    path.write_bytes((mark + TEXT.replace("\n", newline)).encode(encoding))
    assert read_text(path) == TEXT


def test_code_page_is_used_only_when_named(tmp_path):
    path = tmp_path / "a.txt"
    path.write_bytes(TEXT.encode("cp1252"))
    assert read_text(path, "cp1252") == TEXT
    assert read_text(path) == "# 20 \ufffdC\n1.5\n"
    with pytest.raises(InputError, match="line 1: not valid utf-8"):
        read_text(path, "utf-8")
    with pytest.raises(InputError, match="unknown encoding"):
        read_text(path, "ansii")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"\xef\xbb\xbf\r\n", "is empty"),
        (b"PK\x03\x04", "xlsx"),
        (b"1.5\n2.5\n3\x00", "line 3: binary"),
        ("1\n2".encode("utf-16")[:-1], "line 2: not valid utf-16"),
    ],
)
def test_content_that_is_not_text(tmp_path, content, message):
    path = tmp_path / "a.txt"
    path.write_bytes(content)
    with pytest.raises(InputError, match=message):
        read_text(path)


def test_paths_that_cannot_be_read(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with (tmp_path / "large").open("wb") as file:
        file.truncate(MAX_BYTES + 1)
    cases = {"no": "not exist", ".": "directory", "pipe": "a pipe", "large": "256 MB"}
    for name, message in {**cases, "large/a": "cannot be read"}.items():
        with pytest.raises(InputError, match=message):
            read_text(tmp_path / name)
