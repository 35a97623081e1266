"""Workbooks: what a cell shows is what is read."""

import io
import re
import zipfile

import odfdo
import openpyxl
import pytest
import xlwt
from openpyxl.cell.rich_text import CellRichText, TextBlock
from openpyxl.cell.text import InlineFont

import famsize as fs
from tests.layouts import as_dicts, workbook

ROWS = [["Children", "Women"], [0, 510], [1, 394], [2, 391], [3, 1094]]
OPEN = {"0": 510, "1": 394, "2": 391, "3+": 1094}


def edited(edit, sheets=None):
    book = openpyxl.load_workbook(io.BytesIO(workbook(sheets or {"a": ROWS})))
    edit(book.active)
    book.save(file := io.BytesIO())
    return file.getvalue()


def read(content, **options):
    return as_dicts(fs.read_table(io.BytesIO(content), **options))


def formatted(cells, form):
    def edit(sheet):
        for (cell,) in sheet[cells]:
            cell.number_format = form

    return edited(edit)


@pytest.mark.parametrize(
    ("cells", "form"),
    [
        *(("A5:A5", x) for x in ('General"+"', '#,##0"+"', '0"+"_)', '"\u2265"0')),
        *(("A5:A5", x) for x in (r"0\+", '0" or more"', '[Red]0"+";-0', '"3+"')),
        ("A2:A5", '[>=3]0"+";0'),
        ("A2:A5", '[=0]"None";[<3]0;0" and over"'),
    ],
)
def test_a_format_that_shows_an_open_class(cells, form):
    assert read(formatted(cells, form)) == {None: OPEN}


@pytest.mark.parametrize(
    "form", ["#,##0_%", r"0\%", '_(* #,##0_);_(* (#,##0);_(* "-"_)', "+0;-0", "#,##0,"]
)
def test_padding_and_rounding_leave_a_count_as_it_is(form):
    assert list(read(formatted("B2:B5", form))[None].values()) == list(OPEN.values())


def test_a_raised_plus_is_kept():
    def edit(sheet):
        sheet["A5"] = CellRichText(
            "3", TextBlock(InlineFont(vertAlign="superscript"), "+")
        )

    assert read(edited(edit)) == {None: OPEN}


def test_the_placeholder_of_a_formula_is_not_a_count():
    source = zipfile.ZipFile(io.BytesIO(edited(lambda x: x.cell(2, 2, "=500+10"))))
    with zipfile.ZipFile(file := io.BytesIO(), "w") as target:
        for name in source.namelist():
            raw = re.sub(rb"</f><v ?(/>|></v>)", b"</f><v>0</v>", source.read(name))
            target.writestr(name, raw)
    with pytest.raises(ValueError, match="row 2, column 2 has no saved value"):
        read(file.getvalue())


def hide_b(sheet):
    sheet.column_dimensions["B"].hidden = True


def test_a_hidden_column_of_counts_is_left_out_but_a_hidden_class_is_read():
    rows = [["k", "old", "new"], *([k, 2 * n + 7, n] for k, n in OPEN.items())]
    content = edited(hide_b, {"a": rows})
    with pytest.warns(fs.DataWarning, match="hidden column 2"):
        assert read(content) == {None: OPEN}
    assert read(content, families="old")[None]["0"] == 1027
    across = {"a": [["k", *OPEN], ["Women", *OPEN.values()]]}
    assert read(edited(hide_b, across)) == {None: OPEN}


def test_a_sheet_named_like_a_number():
    tables = {str(k): [[i, k * n] for i, n in ROWS[1:]] for k in (1, 2, 2021)}
    content = workbook({"Contents": [["Tables"]]} | tables)
    assert read(content, sheet="2")[None]["0"] == 1020
    assert read(content, sheet=2021) == read(content, sheet="4")
    with pytest.warns(fs.DataWarning, match="pass sheet='2'"):
        assert read(content, sheet=2)[None]["0"] == 510


def test_a_large_other_sheet_is_passed_over():
    content = edited(lambda sheet: sheet.parent.create_sheet().cell(60_000, 10, "note"))
    assert read(content)[None]["3"] == 1094


def test_xls():
    book, raised = xlwt.Workbook(), xlwt.Font()
    raised.escapement = xlwt.Font.ESCAPEMENT_SUPERSCRIPT
    sheet = book.add_sheet("a", cell_overwrite_ok=True)
    for i, row in enumerate(ROWS):
        for j, cell in enumerate([*row, 77 * i**2 + 5 if i else "old"]):
            sheet.write(i, j, cell)
    sheet.write(4, 0, 3, xlwt.easyxf(num_format_str='0"+"'))
    sheet.write_rich_text(1, 1, ["510", ("1", raised)])
    sheet.col(2).hidden = True
    book.save(file := io.BytesIO())
    with pytest.warns(fs.DataWarning, match="hidden column 3"):
        assert read(file.getvalue()) == {None: OPEN}


def test_ods():
    document, table = odfdo.Document("spreadsheet"), odfdo.Table("a")
    table.set_values(ROWS)
    table.set_cell("A5", odfdo.Cell(3, text="3+"))
    table.append_row(odfdo.Row(width=2, repeated=1_000_000))
    document.body.clear()
    document.body.append(table)
    document.save(file := io.BytesIO())
    assert read(file.getvalue()) == {None: OPEN}
    rows = fs.read_data(io.BytesIO(file.getvalue()), children="Children")
    assert dict(rows.to_numpy().tolist()) == OPEN
