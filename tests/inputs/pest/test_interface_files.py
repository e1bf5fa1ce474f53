"""Templates and instructions, against their definitions and against pyEMU."""

import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from parallel_repcnld import InputError
from parallel_repcnld.inputs.pest.instructions import Instructions, Mismatch
from parallel_repcnld.inputs.pest.templates import Template, narrowest, written

numbers = st.floats(-1e30, 1e30).filter(lambda each: each == 0 or abs(each) > 1e-30)
filler = st.text("abXY %{}\\=é\t", max_size=6)


def read(instructions, output):
    Path("o.ins").write_text(f"pif @\n{instructions}\n")
    return Instructions(Path("o.ins")).read(output, "o.txt")


@given(st.floats(allow_nan=False, allow_infinity=False), st.integers(9, 30))
def test_a_number_has_all_the_digits_that_fit(value, width):
    text = written(value, width)
    assert len(text) <= width and "." in text
    rivals = [f"{value:#.{n}{kind}}" for n in range(18) for kind in "ef"]
    errors = [abs(float(each) - value) for each in rivals if len(each) <= width]
    assert abs(float(text) - value) <= min(errors)
    assert width < 24 or float(text) == value


def test_a_number_in_a_narrow_space():
    found = [written(*each) for each in [(0.12345, 4), (-0.5, 3), (99.96, 4), (1.26e-12, 7)]]
    assert found == [".123", "-.5", "100.", "1.3e-12"]
    assert written(1e-12, 4) is written(math.nan, 20) is None


@given(st.lists(st.tuples(filler, st.sampled_from("pq"), st.integers(9, 26)), min_size=1), numbers)
def test_a_template_keeps_its_text_and_columns(parts, value):
    line = "".join(f"{text}~{name.upper():^{width - 2}}~" for text, name, width in parts)
    Path("t.tpl").write_bytes(f"\ufeffptf ~\r\n{line}\r\nend\r\n".encode())
    template = Template(Path("t.tpl"))
    widths = narrowest([template])
    filled = template.filled({name: written(value, width) for name, width in widths.items()})
    rest = filled.decode()
    for text, name, width in parts:
        assert rest.startswith(text)
        assert rest[len(text) :][:width] == written(value, widths[name]).rjust(width)
        rest = rest[len(text) + width :]
    assert rest == "\nend\n"


@given(
    st.lists(numbers, min_size=1, max_size=5),
    st.sampled_from(["free", "blank", "marker", "tab", "fixed", "semi-fixed"]),
    st.integers(0, 3),
    st.booleans(),
    st.sampled_from("eED"),
)
def test_each_kind_of_instruction(values, kind, skipped, is_continued, letter):
    line, items = "row", []
    for index, value in enumerate(values):
        word = f"{value:.16e}".replace("e", letter)
        line += {"fixed": "", "marker": ";v=", "tab": " 77 ", "blank": " 5, "}.get(kind, "  ")
        first, last, name = len(line) + 1, len(line := line + word), f"o{index}"
        items.append(
            {
                "free": f"!{name}!",
                "blank": f"w w !{name}!",
                "marker": f"@;v=@ !{name}!",
                "tab": f"t{first - 1} !{name}!",
                "fixed": f"[{name}]{first}:{last}",
                "semi-fixed": f"({name}){first + 3}:{first + 4}",
            }[kind]
        )
    joined = ("\n& " if is_continued else " ").join(["@row@", *items])
    output = "row 0\nthe start\n" + "row 1\n" * skipped + line + "\n"
    assert read(f"@start@\nl{skipped + 1} {joined}", output) == values


def test_markers_in_a_row_seek_a_line_with_them_all():
    output = "STEP 10 STRESS 1.0\nstep 10 STRAIN 2.0\nSTEP 10 STRAIN 3.0-101 text 4\n"
    assert read("@STEP 10@ @STRAIN@ !a! !dum! !b!", output) == [3e-101, 4]
    assert read("@Stress@ !a!", output) == [1]


@pytest.mark.parametrize(
    ("instructions", "said"),
    [
        ("l1\n@absent@", "o.ins line 3: no further line has 'absent'"),
        ("l3 !a!", "o.ins line 2: there are too few lines"),
        ("l2 !a! !b!", "line 2: b is '\\*\\*\\*', which is no number, in line 2 of o.txt"),
        ("l1 !a! @=@ !b!", "no '=' follows column 3"),
        ("l1 !a! (b)4:5", "columns 4 to 5 are blank"),
    ],
)
def test_a_mismatch_names_its_line(instructions, said):
    with pytest.raises(Mismatch, match=said):
        read(instructions, "1.5     7\n2.5 ***\n")


@pytest.mark.parametrize("instructions", ["l1 @open", "l1 x7", "!a!", "l1 [a]9:3"])
def test_a_bad_instruction_names_its_line(instructions):
    with pytest.raises(InputError, match=r"o\.ins line 2"):
        read(instructions, "1\n")


def test_pyemu_reads_the_same():
    pyemu = pytest.importorskip("pyemu")
    values = np.random.default_rng(0).normal(size=5).round(4)
    Path("o.txt").write_text("title\n  t = {:9} , {:9}\nx\n{:9}{:9}  {:9}\n".format(*values))
    ours = read("@t =@ !a! @,@ !b!\nl2 [c]1:9 (d)14:15 w !e!", Path("o.txt").read_text())
    theirs = pyemu.pst_utils.InstructionFile("o.ins").read_output_file("o.txt")
    assert ours == theirs.obsval[list("abcde")].tolist() == values.tolist()
