"""Text and tables mean the same however they were saved, or the reader says why it cannot tell."""

import csv
import io

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dcs_ros import InputError
from dcs_ros.reading.table import read_table
from dcs_ros.reading.text import is_illegible, read_text

UNICODE = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
LINE_ENDS = ("\n", "\r\n", "\r")


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


@given(st.lists(st.text("az09 ,#éßЖ表😀")), st.sampled_from(UNICODE), st.sampled_from(LINE_ENDS))
def test_text_is_the_same_in_every_unicode_encoding_and_line_end(saved, lines, encoding, end):
    lines = ["ab", *lines]
    assert read_text(saved(end.join(lines).encode(encoding))) == "\n".join(lines)


@pytest.mark.parametrize(
    ("words", "page"),
    [
        ("Größe São crème Málaga ±5°", "cp1252"),
        ("Łódź Plzeň Győr Kraków", "cp1250"),
        ("Зал Полёт", "cp1251"),
        ("大厅 Room内", "gbk"),
        ("表示 ドローン", "cp932"),
    ],
)
def test_a_word_in_a_legacy_code_page_is_right_or_illegible_but_never_wrong(saved, words, page):
    read = read_text(saved(words.encode(page))).split(" ")
    assert all(is_illegible(ours) or ours == word for ours, word in zip(read, words.split(), strict=True))


@settings(max_examples=150)
@given(
    values=st.lists(st.tuples(*[st.integers(-(10**7), 10**7)] * 2), min_size=1, max_size=4),
    style=st.sampled_from([(",", "."), (";", "."), (";", ","), ("\t", "."), ("\t", ","), (",", ",")]),
    form=st.sampled_from([".4f", ".8e"]),
    above=st.sampled_from(["", "Flug über Halle 3\n\n", "sep=;\n", "Exported: today, 12:00\n,,\n"]),
    heading=st.sampled_from([str, str.upper, "{} ".format]),
    order=st.permutations(range(4)),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    encoding=st.sampled_from([*UNICODE, "cp1252"]),
    end=st.sampled_from(LINE_ENDS),
)
def test_a_table_means_the_same_however_a_spreadsheet_saved_it(
    saved, values, style, form, above, heading, order, quoting, encoding, end
):
    (separator, mark), numbers = style, np.array(values) / 1e4
    rows = [[heading(name) for name in ("id", "x [m]", "y (cm)", "note")]]
    for index, row in enumerate(numbers):
        rows += [
            [f"d{index}", *(format(value, form).replace(".", mark) for value in row), "à; b, c"],
            [""] * 4,
        ]
    text = io.StringIO()
    writer = csv.writer(text, delimiter=separator, quoting=quoting, lineterminator="\n")
    writer.writerows([row[column] for column in order] for row in rows)
    table = read_table(saved((above + text.getvalue()).replace("\n", end).encode(encoding)), ["x", "y"])
    assert table.texts("id") == [f"d{index}" for index in range(len(numbers))]
    assert table.numbers("x", "m") == pytest.approx(numbers[:, 0])
    assert table.numbers("y", "m") == pytest.approx(numbers[:, 1] / 100)


@pytest.mark.parametrize(
    "text",
    [
        "x;y\n1.250,5;0\n-2;0\n",
        "x;y\n1 250,5;0\n\N{MINUS SIGN}2;0\n",
        'x,y\n"1,250.5",0\n-2,0\n',
        "x,y\nmm,mm\n1250500,0\n-2000,0\n",
        "x_cm,y\n125050,0\n-2 m,0\n",
        "id,x,y\na,1250.5,0\nb,-2,0\nTotal,1248.5,0\n",
        "# y [m]  x [m]\n0  1250.5\n0  -2\n",
    ],
)
def test_grouped_digits_units_and_totals_are_understood(saved, text):
    assert read_table(saved(text), ["x", "y"]).numbers("x", "m") == pytest.approx([1250.5, -2])


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("x\ty\n1,250\t0\n", 'table.csv:2: x: "1,250" may mean 1250 or 1.250'),
        ("x;y\n1.250;0,5\n", 'table.csv:2: x: "1.250" may mean 1250 or 1.250'),
        ("x,y\n\n1,5,0,5\n", "table.csv:3: 4 cells for 2 columns. If numbers have decimal commas"),
        ("x,y\n1,0\n,0\n", "table.csv:3: x: empty"),
        ("x,y\nnan,0\n", 'table.csv:2: x: "nan" is not a number'),
        ("x,y\n1e999,0\n", "table.csv:2: x: 1e999 is too large"),
        ("x,y\nabout,none\n1,0\n", 'x: unknown unit "about"'),
        ("x [deg],y\n1,0\n", 'x: unknown unit "deg"'),
        ("x,X,y\n1,2,0\n", "more than one column for x"),
        ("Title\nx,why\n1,0\n", "table.csv:2: no column named y"),
        ("x,y\n–1,0\n".encode("cp1252"), "table.csv:2: x: this cell is not UTF-8"),
        (b"PK\x03\x04\x14\x00", "a workbook"),
        ("\n\n", "the file is empty"),
    ],
)
def test_what_cannot_be_told_is_refused_with_its_line_and_cause(saved, content, expected):
    with pytest.raises(InputError) as error:
        read_table(saved(content), ["x", "y"]).numbers("x", "m")
    assert expected in str(error.value)


def test_a_log_cut_off_in_a_row_keeps_the_rows_before(saved):
    table = read_table(saved("t,x,y\n0,,1\n1,2,3\n2,4"), ["t"], unfinished=True)
    assert table.numbers("x", gaps=True) == pytest.approx([np.nan, 2], nan_ok=True)


@settings(max_examples=200)
@given(
    st.binary(max_size=20) | st.text('01.,;e-"\t \nxm(', max_size=30).map(str.encode), st.sampled_from(",;")
)
def test_any_bytes_give_finite_numbers_or_an_error_with_the_file(saved, body, separator):
    try:
        assert np.isfinite(
            read_table(saved(f"x{separator}y\n".encode() + body), ["x"]).numbers("x", "m")
        ).all()
    except InputError as error:
        assert "table.csv" in str(error)
