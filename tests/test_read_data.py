"""Survey rows from files: the rows that were written, or the reason why not."""

import io
import re
import sys
import warnings

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import famsize as fs
from tests.layouts import workbook

RNG = np.random.default_rng(5)
ROWS = pd.DataFrame(
    {
        "ceb": RNG.poisson(3, 120),
        "x": RNG.normal(size=120).round(2),
        "area": RNG.choice(["north", "south, coast"], 120),
        "date": "03.11.2019",
    }
)
CODES = pd.DataFrame(
    {
        "kids": [0, 1, 6, 96, 2, 6, np.nan, 3],
        "zone": [3, 1, 2, 3, 1, 2, 1, 3],
        "other": [1, 2, 3, 1, 2, 3, 1, 2],
        "school": [0, 4, 98, 12, 7, 97, 3, 0],
        "name": ["a", "", "b ", "a", "b", "a", "", "b"],
    }
)
LABELS = {
    "kids": {6: "six or more", 96: "non-numeric response"},
    "zone": {1: "south", 2: "middle", 3: "north", 9: "unused"},
    "other": {1: "a", 2: "same", 3: "same"},
    "school": {0: "no schooling", 97: "inconsistent", 98: "don't know"},
}


def read(text, *columns, **options):
    return fs.read_data(io.BytesIO(text.encode()), *columns, **options)


def with_cell(column, text, row=7):
    rows = ROWS.astype({column: object})
    rows.loc[row, column] = text
    return rows.to_csv(index=False)


def assert_same(found, expected):
    pd.testing.assert_frame_equal(found, expected, check_dtype=False)
    assert found.select_dtypes("number").shape == expected.select_dtypes("number").shape


@pytest.fixture(params=["dta", "sav", "dta without pyreadstat"])
def labelled(request, tmp_path, monkeypatch):
    def write(frame, labels):
        path = tmp_path / f"rows.{request.param[:3]}"
        if path.suffix == ".sav":
            pyreadstat.write_sav(frame, path, variable_value_labels=labels)
        else:
            frame.to_stata(path, write_index=False, value_labels=labels)
        return path

    if "without" in request.param:
        monkeypatch.setitem(sys.modules, "pyreadstat", None)
    return write


def test_value_labels_are_decided_for_each_variable(labelled):
    rows = fs.read_data(labelled(CODES, LABELS), children="kids")
    assert rows.kids.cat.categories.tolist() == [*"0123", "six or more"]
    assert rows.kids.isna().tolist() == [i in (3, 6) for i in range(8)]
    assert rows.zone.cat.categories.tolist() == ["south", "middle", "north"]
    assert rows.zone[0] == "north"
    assert rows.other.nunique() == 3
    np.testing.assert_array_equal(rows.school, [0, 4, np.nan, 12, 7, np.nan, 3, 0])
    assert rows.name.value_counts().to_dict() == {"a": 3, "b": 3}


def test_only_the_named_columns_are_read_in_any_letter_case(labelled):
    path = labelled(CODES, LABELS)
    assert list(fs.read_data(path, ["ZONE"], children="kids")) == ["ZONE", "kids"]
    with pytest.raises(ValueError, match="no column 'zones'. Did you mean 'zone'"):
        fs.read_data(path, "zones")


def test_labelled_codes_that_are_read_as_numbers_warn(labelled):
    path = labelled(CODES, LABELS | {"school": {98: "at first union"}})
    with pytest.warns(fs.DataWarning, match="kids = 6, six or more.*school = 98"):
        assert fs.read_data(path).kids.max() == 6


def test_the_label_of_a_parity_wins_over_its_code(labelled):
    frame = pd.DataFrame({"kids": [1, 2, 3, 95, 2]})
    path = labelled(frame, {"kids": {1: "none", 2: "one", 3: "two", 95: "up to God"}})
    with pytest.warns(fs.DataWarning, match="up to God.*not stated"):
        rows = fs.read_data(path, children="kids")
    np.testing.assert_array_equal(rows.kids, [0, 1, 2, np.nan, 1])


def test_extended_and_user_missing_values(tmp_path):
    frame = pd.DataFrame({"kids": [0, 2, "a", 1], "zone": [1, 2, 1, "b"]})
    missing = {"kids": ["a"], "zone": ["b"]}
    labels = {"zone": {1: "x", 2: "y", "b": "refused"}}
    path = tmp_path / "rows.dta"
    pyreadstat.write_dta(
        frame, path, missing_user_values=missing, variable_value_labels=labels
    )
    rows = fs.read_data(path)
    assert rows.isna().sum().tolist() == [1, 1]
    assert rows.zone.cat.categories.tolist() == ["x", "y"]
    frame, path = pd.DataFrame({"kids": [0.0, 2, 77]}), tmp_path / "rows.sav"
    pyreadstat.write_sav(frame, path, missing_ranges={"kids": [77.0]})
    assert fs.read_data(path).kids.max() == 2


@pytest.mark.parametrize("named", [False, True])
@pytest.mark.parametrize("sep", [",", ";", "\t", "|"])
@pytest.mark.parametrize(
    "change",
    [
        lambda text, sep: text,
        lambda text, sep: f"Fertility survey 2019\n\n{text}",
        lambda text, sep: f"Survey{sep}Pilot\nYear{sep}2019\n# a, b; c\n{text}",
        lambda text, sep: f"Title{sep * 3}\n{sep * 3}\n{text}{sep * 3}\n",
        lambda text, sep: text.replace("\n", f"\n(number){sep}(kg){sep}{sep}\n", 1),
        lambda text, sep: text.replace(
            "\n", f"\nchildren{sep}score{sep}text{sep}day\n", 1
        ),
        lambda text, sep: f"{text}\nSource: made up\n",
        lambda text, sep: text.replace("-", "\u2212").replace("\n", "\r\n"),
        lambda text, sep: text.replace(f"{sep}03", f" {sep} 03").replace("\n", "\n "),
        lambda text, sep: (
            re.sub(r"-(\d+[.,]\d+)", r"(\1)", text) if sep != "," else text
        ),
        lambda text, sep: f"\ufeffsep={sep}\n{text}",
    ],
)
def test_the_ordinary_ways_of_saving_rows(change, sep, named):
    text = ROWS.to_csv(index=False, sep=sep, decimal="," if sep == ";" else ".")
    assert_same(read(change(text, sep), list(ROWS) if named else None), ROWS)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
def test_encodings_one_column_and_a_repeated_header(encoding):
    text = "niños\n" + "1\n2\n" * 5 + "niños\n0\n"
    assert fs.read_data(io.BytesIO(text.encode(encoding)))["niños"].sum() == 15


def test_workbooks_and_parquet(tmp_path):
    sheets = {
        "Notes": [["About"]],
        "Data": [["Title"], list(ROWS), *ROWS.to_numpy().tolist()],
    }
    assert_same(fs.read_data(io.BytesIO(workbook(sheets))), ROWS)
    with pytest.raises(ValueError, match="each have rows. Pass sheet="):
        fs.read_data(io.BytesIO(workbook(sheets | {"More": sheets["Data"]})))
    ROWS.set_index("ceb").to_parquet(tmp_path / "rows.parquet")
    assert_same(fs.read_data(tmp_path / "rows.parquet", list(ROWS)), ROWS)
    assert set(fs.read_data(tmp_path / "rows.parquet")) == set(ROWS)


@pytest.mark.parametrize(
    "mark", ["", "n/a", "NA", "null", "#DIV/0!", "<NA>", ".", "-", "Don't know"]
)
@pytest.mark.parametrize("column", ["ceb", "x"])
def test_marks_for_a_missing_number(mark, column):
    expected = ROWS.assign(**{column: ROWS[column].mask(ROWS.index == 7)})
    assert_same(read(with_cell(column, mark), children="ceb"), expected)


@pytest.mark.parametrize("text", ["1.2.3", "O.5", "see note", "2,5"])
def test_one_bad_cell_is_named_and_leaves_a_column_of_numbers(text):
    with pytest.warns(fs.DataWarning, match=f"'x'.*'{text}' in row 9"):
        rows = read(with_cell("x", text))
    assert_same(rows, ROWS.assign(x=ROWS.x.mask(ROWS.index == 7)))
    assert_same(read(with_cell("x", text), ["ceb"]), ROWS[["ceb"]])
    with pytest.raises(ValueError, match="'see' in row 9, which is not a number of"):
        read(with_cell("ceb", "see"), children="ceb")


def test_an_open_class_keeps_its_rows():
    for children in (None, "ceb"):
        rows = read(with_cell("ceb", "12+"), children=children)
        assert rows.ceb.astype(str).tolist()[6:8] == [str(ROWS.ceb[6]), "12+"]


def test_a_frequent_word_among_a_few_codes_makes_categories():
    with pytest.warns(fs.DataWarning, match="'other' in row 4.*categories"):
        assert read("k,a\n" + "1,5\n2,5\nother,5\n" * 9).k.nunique() == 3


def test_booleans_thousands_and_a_row_of_totals():
    text = 'id,pay,wed\n1,"1,200",TRUE\n2,950,FALSE\n3,"$2,000.5",TRUE\nTotal,4150.5,\n'
    with pytest.warns(fs.DataWarning, match="Row 5 is taken as a row of totals"):
        rows = read(text)
    assert rows.to_dict("list") == {
        "id": [1, 2, 3],
        "pay": [1200, 950, 2000.5],
        "wed": [True, False, True],
    }


def test_an_ambiguous_column_does_not_spoil_the_others():
    text = "a;n\n0;1.514\n1;1.394\n2;900\n"
    with pytest.warns(fs.DataWarning, match="thousands=.*left out"):
        assert list(read(text)) == ["a"]
    with pytest.raises(ValueError, match="'1.514' in row 2"):
        read(text, ["n"])
    assert read(text, thousands=".").n.sum() == 3808
    assert read(text, thousands=",").n[0] == 1.514


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no rows"),
        ("1,2\n3,4\n5,6\n", "header"),
        ("a,b\n1,2\n1,2\n3,4,5\n1,2\n1,2\n", "Row 4 has 3 cells"),
        ("a,b,c\n1,2,3\n1,2,3\n3,4\n1,2,3\n1,2,3\n", "Row 4 has 2 cells"),
        ('a,b\n1,x\n2,"y\n3,z\n4,z\n', "Row 3.*quote"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


def test_the_limit_is_refused_before_the_rows_are_read(labelled, monkeypatch):
    monkeypatch.setattr("famsize._readers.column_choice.MOST_VALUES", 30)
    for source in (labelled(CODES, LABELS), io.StringIO(ROWS.to_csv())):
        with pytest.raises(ValueError, match="over the limit of 30 values.*columns="):
            fs.read_data(source)


CELLS = st.sampled_from([*'ab012-.,;"', "", "1.234", "2,5", "NA", "3+", "Total", "é"])


@settings(derandomize=True, deadline=None, database=None, max_examples=300)
@given(
    st.binary()
    | st.lists(st.lists(CELLS, max_size=4).map(",".join), max_size=7)
    .map("\n".join)
    .map(lambda text: f"a,b\n{text}".encode()),
    st.sampled_from([None, "a"]),
)
def test_any_file_gives_rows_or_our_own_error(content, children):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fs.DataWarning)
        try:
            rows = fs.read_data(io.BytesIO(content), children=children)
        except ValueError as error:
            assert str(error).endswith((".", "?"))  # noqa: PT017
            return
    assert rows.columns.is_unique
