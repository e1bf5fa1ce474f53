import pytest

from parallel_repcnld.errors import InputError
from parallel_repcnld.inputs.toml_file import parse_value, read_toml

CLEAN = '[sampler]\nsteps = 20\nsize = 0.001\nladder = [-1.0, 0.5]\nfile = "a.csv"\n'
EXPECTED = {"sampler": {"steps": 20, "size": 0.001, "ladder": [-1.0, 0.5], "file": "a.csv"}}


@pytest.fixture
def read(tmp_path):
    def write_and_read(content):
        path = tmp_path / "run.toml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_toml(path)

    return write_and_read


@pytest.mark.parametrize(
    "content",
    [
        "\ufeff" + CLEAN,
        CLEAN.replace("\n", "\r\n").encode("utf-16"),
        ("# Müller's run\n\n" + CLEAN).encode("cp1252"),
        CLEAN.replace("0.001", "1.0D-3 # small").replace("0.5", "5d-1"),
        CLEAN.replace("[-1.0, 0.5]", "[\n  −1.,\n  .5\n]"),
        CLEAN.replace("sampler", "Sampler").replace("steps", "STEPS"),
        CLEAN.replace(" ", "\xa0"),
    ],
)
def test_files_as_people_save_them(read, content):
    assert read(content) == EXPECTED


def test_only_values_are_respelled(read):
    text = "[1d3]\n2d3 = \"x = 1.0D-3 # \xa0\"\nb = '''\n1.0D-3\n'''\nc = 'C:\\temp'\nd = 0x1d3\n"
    assert read(text) == {
        "1d3": {"2d3": "x = 1.0D-3 # \xa0", "b": "1.0D-3\n", "c": "C:\\temp", "d": 0x1D3}
    }


def test_model_and_deeper_keys_keep_their_case(read):
    assert read("[Model]\nK = 1\nk = 2\n[Prior.Field]\nE = 3\n") == {
        "model": {"K": 1, "k": 2},
        "prior": {"field": {"E": 3}},
    }


@pytest.mark.parametrize(
    ("line", "remedy"),
    [
        ("My first run", "with #"),
        ("size = 0,5", "1234.5"),
        ("size = [0,5, 1,5]", "decimal commas"),
        ("file = “a.csv”", "straight quotes"),
        (r'file = "data\new\table.csv"', "single quotes"),
        (r'file = "C:\Users\"', "single quotes"),
        ('file = "Müller.csv"'.encode("cp1252"), "UTF-8"),
        ("Steps = 2", "only in case"),
        ("steps = 2", "twice"),
        ("file = a.csv", "in quotes"),
    ],
)
def test_mistakes_name_the_line_and_the_remedy(read, line, remedy):
    line = line if isinstance(line, bytes) else line.encode()
    with pytest.raises(InputError, match=f"run.toml line 3: .*{remedy}"):
        read(b"[sampler]\nsteps = 1\n" + line + b"\nlast = 1\n")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("20", 20),
        ("True", True),
        ("false", False),
        ("1.0D-3", 0.001),
        (".5", 0.5),
        ("[1,4]", [1, 4]),
        ('"20"', "20"),
        (r'"C:\temp"', r"C:\temp"),
        *[(text, text) for text in ["1,4", "out/1d3", r"C:\temp", "1#2", "", "1\nb = 2"]],
    ],
)
def test_parse_value(text, expected):
    value = parse_value(text)
    assert (value, type(value)) == (expected, type(expected))
