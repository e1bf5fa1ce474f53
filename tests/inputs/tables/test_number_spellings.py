from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from parallel_repcnld.errors import InputError
from parallel_repcnld.inputs.observations import read_observations

WIDE = {code: code + 0xFEE0 for code in range(0x21, 0x7F)}


def read(text, **options):
    Path("wells.csv").write_text(text, "utf-8")
    return read_observations(Path("wells.csv"), **options)


SPELLINGS = {
    "1,234.5": 1234.5,
    "1.234,5": 1234.5,
    "1 234,5": 1234.5,
    "1 234.5": 1234.5,
    "1\xa0234,5": 1234.5,
    "1\u202f234\u202f567": 1234567,
    "1'234.5": 1234.5,
    "1,234,567": 1234567,
    "1.234.567": 1234567,
    "12,34,567.5": 1234567.5,
    "(12.75)": -12.75,
    "(1,234.5)": -1234.5,
    "12.75-": -12.75,
    "1.234,5-": -1234.5,
    "－１２．７５": -12.75,
    "１，２３４．５": 1234.5,
    "（１２．７５）": -12.75,
}


@pytest.mark.parametrize(
    "layout",
    [
        "x;value\n1;{0}\n2;7\n",
        "x\tvalue\n1\t{0}\n2\t7\n",
        "value|x\n{0}|1\n7|2\n",
        'x,value\n1,"{0}"\n2,7\n',
        "value\n{0}\n7\n",
        "{0};7\n",
    ],
)
def test_each_spelling_in_each_layout(layout):
    for spelling, number in SPELLINGS.items():
        assert read(layout.format(spelling)).columns["value"].tolist() == [number, 7], spelling


@pytest.mark.parametrize(
    ("text", "options", "values"),
    [
        ("x value\n1 (12.75)\n2 1,234.5\n", {}, [-12.75, 1234.5]),
        ("x value\n1 1\xa0234,5\n2 3,5\n", {}, [1234.5, 3.5]),
        ("x\xa0value\n1\xa0234.5\n2.5\xa0300\n", {}, [234.5, 300]),
        ("x;value\n1,234.5;2,345\n", {}, [2345]),
        ("x;value\n1.234,5;2.345\n", {}, [2345]),
        ("x;value\n1.234,5;2,345\n", {}, [2.345]),
        ('x,value\n0.5,"1,234"\n', {"decimal": "."}, [1234]),
        ("value\n1,234\n", {"decimal": "."}, [1234]),
        ("1,234.5\n987.5\n", {}, [1234.5, 987.5]),
        ("1 234,5\n987,5\n", {}, [1234.5, 987.5]),
        ("1,234.5\n2,345.5\n", {"columns": ["value"]}, [1234.5, 2345.5]),
        ("1,234.5\n2,345.5\n", {"columns": ["x", "value"]}, [234.5, 345.5]),
        ("100,200,300\n", {}, [100, 200, 300]),
        ("100 200 300.5\n", {}, [100, 200, 300.5]),
        ("100 200\n", {"columns": ["value"]}, [100, 200]),
        ("x,value\n(1),(2)\n3,4\n", {}, [4]),
        ("x,value\n(m),(1)\n3,4\n", {}, [4]),
        ("ｘ，ｖａｌｕｅ\n１，２．５\n３，４\n", {}, [2.5, 4]),
        ("ｘ\u3000ｖａｌｕｅ\n１\u3000２．５\n", {}, [2.5]),
        ("well,x,value\n北，一,1,2.5\n", {}, [2.5]),
    ],
)
def test_the_file_or_the_config_settles_the_reading(text, options, values):
    assert read(text, **options).columns["value"].tolist() == values


@pytest.mark.parametrize(
    "text",
    [
        *(f"x;value\n1;{cell}\n" for cell in ["1,23.5", "1.2.3", "12 34", "0,234.5", "1,234,5"]),
        *(f"x;value\n1;{cell}\n" for cell in ["(-2)", "-2-", "1.5(2)", "10²", "1-2", "(2"]),
        "x;value\n0.5;1,234\n",
        "x;value\n1,234.5;1.234,5\n",
        "x,value\n1,1,234.5\n",
        "1,234.5\n",
        "1 234,5\n",
        "1,234.5, 2,345.5\n",
        "1.25 (0.05) 1.5 (0.02)\n",
    ],
)
def test_doubtful_numbers_are_refused(text):
    with pytest.raises(InputError, match=r"wells\.csv line \d"):
        read(text)


@given(
    cents=st.lists(st.integers(-(10**11), 10**11), min_size=2, max_size=4),
    marks=st.sampled_from([",.", ".,", " ,", "\xa0,", "'."]),
    negative=st.sampled_from(["-{}", "({})", "{}-"]),
    row=st.sampled_from(["{}", "{0};{0}", "{0}\t{0}", '"{0}","{0}"']),
    is_wide=st.booleans(),
)
def test_formatted_numbers_survive(cents, marks, negative, row, is_wide):
    def spell(number):
        digits = f"{abs(number) / 100:,.2f}".translate(str.maketrans(",.", marks))
        text = negative.format(digits) if number < 0 else digits
        return text.translate(WIDE) if is_wide else text

    header = row.format("value").replace("value", "x", row.count("{") - 1)
    text = "\n".join([header, *(row.format(spell(number)) for number in cents)])
    assert read(text).columns["value"].tolist() == [number / 100 for number in cents]
