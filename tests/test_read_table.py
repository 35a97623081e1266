"""Parity tables from files: the right table, or a message that says why not."""

import io
import warnings

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from openpyxl.cell.rich_text import CellRichText, TextBlock
from openpyxl.cell.text import InlineFont

import famsize as fs
from famsize._data.labels import Special, format_label, parse_label
from tests.layouts import as_dicts, random_layout, workbook

SMALL = {"0": 510, "1": 394, "2": 391, "3+": 1094}
QUICK = settings(derandomize=True, deadline=None, database=None, max_examples=300)


def read(text, **options):
    return fs.read_table(io.BytesIO(text.replace("/", "\n").encode()), **options)


@pytest.mark.parametrize("seed", range(150))
def test_any_layout_gives_the_table_that_was_written(seed):
    content, expected = random_layout(seed)
    with warnings.catch_warnings():
        # Nothing in some of these files shows that 41,779 has no decimals.
        warnings.filterwarnings("ignore", ".*three decimals.*It is read as thousands")
        assert as_dicts(fs.read_table(io.BytesIO(content))) == expected


@pytest.mark.parametrize("name", fs.datasets.names()[::4])
@pytest.mark.parametrize("options", [{}, {"index": False, "header": False, "sep": ";"}])
def test_a_packaged_table_comes_back_as_it_was(name, options, tmp_path):
    table = fs.datasets.load(name)
    table.to_csv(tmp_path / "table.csv", **options)
    pd.testing.assert_frame_equal(fs.read_table(tmp_path / "table.csv"), table)


@pytest.mark.parametrize(
    "text",
    [
        "3+,1094/2,391/1,394/0,510",
        "women,parity/510,0/394,1/391,2/1094,3+",
        "code,label,n/1,None,510/2,1 child,394/3,2 children,391/4,3 or more,1094",
        "year,parity,n/1994,0,510/1994,1,394/1994,2,391/1994,3+,1094",
        "size,n,born,running/0,510,0,510/1,394,394,904/2,391,782,1295/3+,1094,5000,2389",
        "size,a,b/0,21,510/1,16,394/2,16,391/3+,46,1094",
        "size,n,remark/0,510,/1,394,provisional/2,391,/3+,1094,",
        "size,n/None (a),510/1\u00b9,394*/2,391/3+,1094/Mean,2.9",
        "size,n/0,510/1 or more,1879/1,394/2,391/3+,1094/All women,2389",
        "size,n,or_more/0,510,0/1,394,0/2,391,0/3,1094,1",
        'sep=;/size;n/0;510/1;394/2;391/="3+";1\'094',
        "size   women/None   510/1 child   394/2 children   391/3 or more   1 094",
        "0 510/1 394/2 391/3+ 1094",
        "k,n/00_none,510/01_one,394/02_two_children,391/03_three_or_more,1094",
        "k,n/1. None,510/2. 1 child,394/3. 2 children,391/4. 3+,1094",
        "k,n/born_0_f,510/born_1_f,394/born_2_f,391/born_3plus_f,1094",
        "k,n,MOE/0,510,44/1,394,39/2,391,38/3+,1094,65",
        "0,510/1,394/2,391/3+,1.094",
        "c,n/0,510 p/1,(394)/2,391 (16.4)/3+,1094",
        "c,n,Per 1000,Lower CI/0,510,213,470/1,394,165,355/2,391,164,350/"
        "3+,1094,458,999",
        "c,,n/0,,510/1,,394/2,,391/3,or more,1094",
        ",0,1,2,3/,,,,or more/Women,510,394,391,1094",
        "0,1/0,510/1,394/2,391/3+,1094",
        "size,women/1,2/0,510/1,394/2,391/3+,1094",
        ",Var1,Freq/1,0,510/2,1,394/3,2,391/4,3+,1094",
        "c,unit,v/0,N,510/1,N,394/2,N,391/3+,N,1094/"
        "0,%,21.3/1,%,16.5/2,%,16.4/3+,%,45.8",
        " ceb |  Freq.  Percent/-----+------/  0 |  510  21.35/  1 |  394  16.49/"
        "  2 |  391  16.37/  3+ |  1,094  45.79/-----+------/Total |  2,389  100.00",
        "0,510.0/1,394.0/2,391.0/3+,1094.0",
        "Kinder;Frauen/keine;510/1;394/2;391/3 und mehr;1.094/Insgesamt;2.389",
        "0,510/1,394/2,391/3+,1094//Printed by the central office: March,2019",
    ],
)
def test_one_table(text):
    assert as_dicts(read(text)) == {None: SMALL}


@pytest.mark.parametrize(
    "text",
    [
        "size,Total,A,B/0,515,510,5/1,400,394,6/2,398,391,7/3+,1134,1094,40",
        "size,A,B,Tout/0,510,5,515/1,394,6,400/2,391,7,398/3+,1094,40,1134",
        ",A,,B,/size,No.,%,No.,%/0,510,21.3,5,8.6/1,394,16.5,6,10.3/2,391,16.4,7,12.1/3+,1094,45.8,40,69",
        "size,A,size,B/0,510,0,5/1,394,1,6/2,391,2,7/3+,1094,3+,40",
        "size,g,n/0,A,510/0,B,5/1,A,394/1,B,6/2,A,391/2,B,7/3+,A,1094/3+,B,40",
        "size,A/0,510/1,394/2,391/3+,1094//size,B/0,5/1,6/2,7/3+,40",
        "A/size,n/0,510/1,394/2,391/3+,1094//B/size,n/0,5/1,6/2,7/3+,40",
        "size,n/A,2389/ None,510/ 1,394/ 2,391/ 3+,1094/B,58/ None,5/ 1,6/ 2,7/ 3+,40",
        "area,None,1,2,3+,Total,Mean/A,510,394,391,1094,2389,2.9/B,5,6,7,40,58,4.1/All,515,400,398,1134,2447,2.9",
    ],
)
def test_two_groups(text):
    assert as_dicts(read(text)) == {"A": SMALL, "B": {"0": 5, "1": 6, "2": 7, "3+": 40}}


def test_groups_both_stacked_and_side_by_side_with_their_own_classes():
    text = (
        "Variables,1980,1990/15-29,60,70/None,30,40/1,20,20/2+,10,10/"
        "30-39,90,80/None,5,10/1,25,20/2,40,35/3+,20,15"
    )
    table = read(text)
    assert as_dicts(table)["30-39", 1990] == {"0": 10, "1": 20, "2": 35, "3+": 15}
    assert table.children.cat.categories.tolist() == ["0", "1", "2", "2+", "3+"]


@pytest.mark.parametrize(
    "date", ["Oct-14", "14-Oct", "2014-10-01", "2026-10-14", "46309"]
)
def test_a_class_that_became_a_date(date):
    table = read(f"0,5/1,9/2,8/3-9,30/{date},6/15+,1")
    assert table.children.tolist()[-3:] == ["3-9", "10-14", "15+"]


@pytest.mark.parametrize(
    ("text", "keyword", "expected"),
    [
        ("0,59.979/1,64.047/2+,78.838", {"thousands": "."}, [59979, 64047, 78838]),
        ("0;59,979/1;64,047/2+;78,838", {"thousands": ","}, [59979, 64047, 78838]),
        ("n,w/Sifir,50/1,40/2,30/3,9", {"labels": {"Sifir": "0"}}, [50, 40, 30, 9]),
        ("Sifir,50/1,40/2,30/3,9", {"labels": {"Sifir": "0"}}, [50, 40, 30, 9]),
        (
            "0,50/1,40/2,30/3 ve fazla,9",
            {"labels": {"3 ve fazla": "3+"}},
            [50, 40, 30, 9],
        ),
        ("0,50/1,40/2,30/Husbands,9", {"labels": {"Husbands": None}}, [50, 40, 30]),
        ("0,50/1,40/2,30/09-May,9", {"labels": {"09-May": "5-9"}}, [50, 40, 30, 9]),
        ("n,w/0,x/1,40/2,30/3,9", {"empty": "x"}, [0, 40, 30, 9]),
        ("n,w/0,50/1,/2,30/3,9", {"empty": ""}, [50, 0, 30, 9]),
        ("n,w/0,50/1,40/2,30/3+,..", {"empty": ".."}, [50, 40, 30, 0]),
        ("a,b,w/0,1,50/1,2,40/2,3,30", {"children": "b"}, [50, 40, 30]),
        (
            "n,seen,fitted/0,50,47.5/1,40,44.1/2,30,28.4",
            {"families": "seen"},
            [50, 40, 30],
        ),
        (
            "0,59,979/1,64,047/2,78,838",
            {"families": [2, 3]},
            [59, 64, 78, 979, 47, 838],
        ),
        (
            "x,0,1,2/0,9,8,7/1,6,5,4/2,30,20,10",
            {"across": False},
            [9, 6, 30, 8, 5, 20, 7, 4, 10],
        ),
    ],
)
def test_an_ambiguous_file_names_the_keyword_that_settles_it(text, keyword, expected):
    with pytest.raises(ValueError, match=f"{next(iter(keyword))}="):
        read(text)
    assert read(text, **keyword).families.tolist() == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "No column or row"),
        ("P_15_Nne,P_15_1,P_15_2/604590,6815,1008", "No column or row"),
        ("0,50/1,-4/2,30", "'-4', in row 2, column 2"),
        ("n,a,b/0,50,7/1,4O,8/2,30,9", "'4O', in row 3"),
        ("0,50/1,40/2,30/2+,99", "overlaps"),
        ("0,50/1,40/2,30/0,9/1,8/2,7", "comes again in row 4"),
        ("ceb,age/" + "0,20/1,31/2,25/1,31/3,40/" * 4, "a row per family"),
        ("n,w/,50/1,40/2,30/3,9", "has figures"),
        ("c,n,c,n/0,514,3,294/1,394,4,241/2,391,5+,559", "go on in column 3"),
        ("0 1 2 3/514 394 391 294/4 5 6 7/241 174 123 95", "go on in row 3"),
        ("c n/0 59 979/1 64 147/2 78 838/3+ 82 384", "split at their thousands"),
        ("c;n/0;514.123/1;394.551/2;41/3+;9.125", "thousands="),
        ("c,n/Geen,../1,394/2,391/3+,294", "'Geen', in row 2"),
        ("0,-/1,-/2,-", "no families"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0,510/1,394/2,391/Total,1305", "row 4, column 2 is 1,305.*add up to 1,295"),
        ("n,A,B,Total/0,50,7,57/1,40,8,58/2,30,9,39", "'Total' holds 154"),
        ("0,1/1,514/2,394/3,391", "taken for the columns' numbers"),
        ("0,50/1,40/2,30/3*,25/* 3 or more", "read as exact"),
        (
            "c,State,A,B,Far/0,90,50,40,7/1,70,40,30,9/2,50,30,20,8",
            "'State' is the sum",
        ),
        ("0,25.5/1,40/2,34.5", "look like shares"),
        ("0;514.123/1;394.551/2;412.108", "three decimals.*read as thousands"),
        ("0\t514,123/1\t394,551/2\t412,108", "three decimals.*read as thousands"),
        ("k,n/1,514/2,394/3,391", "may be codes.*children=1"),
        ("0,2.5/1,40.1/2,34.5", "not whole numbers"),
        ("Women ('000)/0,25/1,41/2,39", "in thousands"),
        ("0,50/1,40/2,30/,9", "taken as 'Not stated'"),
        ("n,A,B/0,50,/1,40,80/2,30,70", "row 2, column 3 is blank"),
    ],
)
def test_warnings(text, message):
    with pytest.warns(fs.DataWarning, match=message):
        read(text)


def test_a_total_within_rounding_does_not_warn():
    assert (
        read("0,26400/1,36700/2,28300/3+,13400/Total,105000").families.sum() == 104800
    )


def test_a_group_whose_name_only_resembles_a_share_is_kept():
    table = read(
        "c,Landless,Sharecroppers,Poorest 20%/0,514,55,9/1,394,61,40/2+,391,72,7"
    )
    assert table.group.nunique() == 3


def test_what_a_workbook_shows_is_what_is_read():
    raised = TextBlock(InlineFont(vertAlign="superscript"), "1")
    rows = [
        [0, CellRichText("510", raised)],
        [1, 394],
        [2, 391],
        [3, 1094],
        ["Total", "=SUM(B1:B4)"],
    ]
    book, file = (
        openpyxl.load_workbook(io.BytesIO(workbook({"a": rows})), rich_text=True),
        io.BytesIO(),
    )
    book.active["A4"].number_format = '0"+"'
    book.save(file)
    assert as_dicts(fs.read_table(io.BytesIO(file.getvalue()))) == {None: SMALL}
    formulas = workbook(
        {"a": [["c", "A", "B"], *([*x, "=1+1"] for x in SMALL.items())]}
    )
    with pytest.raises(ValueError, match="no saved value"):
        fs.read_table(io.BytesIO(formulas))


def test_sheets():
    rows = [["size", "n"], *SMALL.items()]
    one = workbook({"About": [["Notes"]], "Data": rows})
    assert as_dicts(fs.read_table(io.BytesIO(one))) == {None: SMALL}
    two = workbook({"1980": rows[:-1], "1990": rows})
    with pytest.raises(ValueError, match=r"'1980', '1990' each have a table.*sheet="):
        fs.read_table(io.BytesIO(two))
    assert as_dicts(fs.read_table(io.BytesIO(two), sheet="1990")) == {None: SMALL}
    with pytest.raises(ValueError, match="cannot be read as an xlsx"):
        fs.read_table(io.BytesIO(two[:500]))


@pytest.mark.parametrize(
    "content",
    [b"0,1\n" * 2_600_000, b"1," * 1000 + b"\n1" * 1000],
    ids=["bytes", "cells"],
)
def test_limits(content):
    with pytest.raises(ValueError, match="the most for a parity table"):
        fs.read_table(io.BytesIO(content))


@QUICK
@given(st.text() | st.text("0123456789+-<>=. ormenthal\u00b2\u0663"))
def test_any_label_is_a_class_or_something_else(text):
    bounds = parse_label(text)
    if (
        not isinstance(bounds, Special)
        and 0 <= bounds[0] <= bounds[1]
        and bounds[0] % 1 == 0
    ):
        assert parse_label(format_label(*bounds)) == bounds


CELLS = st.sampled_from(
    [
        *"0123-%",
        "",
        "",
        "None",
        "3+",
        "Total",
        "5-9",
        "09-May",
        "1.234",
        "17",
        "250",
        "1e999",
        "A",
        "Not stated",
    ]
) | st.text(max_size=4)
GRIDS = st.lists(st.lists(CELLS, max_size=4).map(",".join), max_size=6)


@QUICK
@given(
    st.binary()
    | st.text().map(str.encode)
    | st.tuples(GRIDS, GRIDS).map(
        lambda g: "\n".join([*g[0], "0,7\n1,9\n2,4", *g[1]]).encode()
    )
)
def test_any_file_gives_a_valid_table_or_our_own_error(content):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fs.DataWarning)
        try:
            table = fs.read_table(io.BytesIO(content))
        except ValueError as error:
            # NumPy's and pandas' own errors are not sentences.
            assert str(error).endswith(".")  # noqa: PT017
            return
    assert np.isfinite(table.families).all()
    assert (table.families >= 0).all()
    assert Special.UNREADABLE not in map(parse_label, table.children)


@pytest.mark.parametrize(
    ("words", "more"),
    [
        ("none one two seven eleven seventeen", "twenty or more"),
        ("aucun une deux sept onze dix-sept", "vingt et plus"),
        ("cero uno dos siete once diecisiete", "veinte y más"),
        ("nenhum um dois sete onze dezessete", "vinte ou mais"),
        ("keine eins zwei sieben elf siebzehn", "zwanzig und mehr"),
        ("nessuno uno due sette undici diciassette", "venti o più"),
    ],
)
def test_number_words(words, more):
    assert [parse_label(x)[1] for x in words.split()] == [0, 1, 2, 7, 11, 17]
    assert parse_label(more) == (20, np.inf)


def test_labels_that_only_resemble_classes():
    assert parse_label("Five and six") == parse_label("5 ou 6") == (5, 6)
    for label in ("5 and 9", "05-sept", "10. Dez", "5_9_children", "15_19"):
        assert parse_label(label) is Special.UNREADABLE


@pytest.mark.parametrize("header", ["area_code,kids,n", "a,b,n", "zone,kids,n"])
@pytest.mark.parametrize("by_class", [False, True])
def test_codes_are_not_taken_as_sizes(header, by_class):
    labels = {"sifir": "0", "bir": "1", "iki": "2+"}
    rows = [(code, label) for code in (1, 2, 3, 4) for label in labels]
    rows = sorted(rows, key=lambda row: row[1]) if by_class else rows
    text = "/".join([header, *(f"{a},{b},{50 + 7 * a + len(b)}" for a, b in rows)])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        with pytest.raises((ValueError, fs.DataWarning), match="may be codes"):
            read(text)
    assert as_dicts(read(text, labels=labels))[3] == {"0": 76, "1": 74, "2+": 74}


def test_codes_beside_names_are_refused():
    with pytest.raises(ValueError, match=r"column 2 \('name'\).*children=1"):
        read("no,name,women/1,Alder,500/2,Birch,320/3,Cedar,410")


def test_kinds_of_not_stated_are_added_and_a_total_may_omit_some():
    text = "k,n/0,510/1,393/2+,390/Refused to say,12/Total stated,1305/Unknown,36"
    table = read(text + "/Total,1344")
    assert as_dicts(table)[None] == {"0": 510, "1": 393, "2+": 390, "Not stated": 48}


def test_a_hamlet_is_a_group_and_an_indicator_is_not():
    assert (
        read("c,Town,Hamlet/0,2310,6/1,1980,4/2,3870,9/3+,1120,0").families.sum()
        == 9299
    )
    with pytest.raises(ValueError, match="not all numbers of families"):
        read("c,n,large/0,2310,0/1,1980,0/2,3870,1/3+,1120,1")


def test_a_standard_error_is_not_a_group_but_the_south_east_is():
    rows = "/0,510,21/1,394,19/2,391,18/3+,1094,30"
    with pytest.warns(fs.DataWarning, match="measure of error"):
        assert as_dicts(read("c,Women,SE" + rows)) == {None: SMALL}
    assert list(as_dicts(read("c,NW,SE" + rows))) == ["NW", "SE"]


def test_three_decimals_follow_the_rest_of_the_file_or_the_keyword():
    text = "0;514.123/1;394.551/2;412.108"
    for arguments in ([text.replace("/", ";31.5/") + ";37.1", 2, None], [text, 2, " "]):
        with pytest.warns(fs.DataWarning, match="not whole"):
            table = read(arguments[0], families=arguments[1], thousands=arguments[2])
        assert table.families.tolist() == [514.123, 394.551, 412.108]


@pytest.mark.parametrize(
    ("text", "keyword", "message"),
    [
        ("0,59,979/1,64,047/2,78,838", {"families": 2}, "Only their first part"),
        ("k,a,n/0,20,50/1,25,40/2,30,30", {"children": "a", "families": "n"}, "0 or 1"),
    ],
)
def test_a_keyword_that_forces_a_doubtful_reading_warns(text, keyword, message):
    with pytest.warns(fs.DataWarning, match=message):
        read(text, **keyword)


@pytest.mark.parametrize("across", [False, True])
@pytest.mark.parametrize("names", [("A", "B"), (2011, 2021)])
def test_a_parity_block_among_other_indicators(across, names):
    block = [[f"w{k}", n, 8 - i] for i, (k, n) in enumerate(SMALL.items())]
    rows = [["Item", *names], ["Men", 900, 70], ["Status", "city", "village"], *block]
    rows += [["Total", 5000, 200], ["Retired", 7.5, 9]]
    rows = list(zip(*rows, strict=True)) if across else rows
    text = "/".join(",".join(map(str, row)) for row in rows)
    labels = {f"w{k}": k for k in SMALL}
    assert as_dicts(read(text, labels=labels, only_labels=True)) == {
        names[0]: SMALL,
        names[1]: {"0": 8, "1": 7, "2": 6, "3+": 5},
    }
    with pytest.raises(ValueError, match="only_labels=True"):
        read(text, labels=labels)


@pytest.mark.parametrize(
    ("text", "base"),
    [
        ("age,0,1,2+,Total,Women/A,10,30,60,100,500/B,25.0,12.5,62.5,100,80", "Women"),
        ("age,Women,0,1,2+/A,500,10%,30%,60%/B,80,25%,12.5%,62.5%", 2),
        ("k,A,B/0,10,25/1,30,12.5/2+,60,62.5/Total,100,100/Number,500,80", "Number"),
        (
            "g,k,share,N/A,0,.1,500/A,1,.3,/A,2+,.6,/B,0,.25,80/B,1,.125,/B,2+,.625,",
            "N",
        ),
    ],
)
def test_percentages_with_a_base(text, base):
    assert as_dicts(read(text, base=base)) == {
        "A": {"0": 50, "1": 150, "2+": 300},
        "B": {"0": 20, "1": 10, "2+": 50},
    }
    with pytest.raises(ValueError, match="base='Men' names no"):
        read(text, base="Men")


def test_percentages_under_nested_headings():
    rows = [
        ["(in thousands)"],
        [None, "Total", "Per cent", None, None, None, "Births per 1,000"],
        [None, None, "Total", "None", "One", "Two or more"],
        *(["Married"], [".45 to 49"], [".2021", 800, 100, 10, 20, 70, 1990]),
        *([".40 to 44"], [".2021", 700, 100, 20, 20, 60, 1930]),
        [".2016 /2", 690, "N", "N", "N", "N", 1960],
        [".2011", 600, 100, 15, 25, 60, 2030],
        *(["Single"], [".40 to 44"], [".2021", 50, 100, 70, 30, "N", 620]),
    ]
    content = workbook({"a": rows})
    with pytest.raises(ValueError, match="base="):
        fs.read_table(io.BytesIO(content))
    with pytest.warns(fs.DataWarning) as caught:
        table = fs.read_table(io.BytesIO(content), base="Total")
    assert as_dicts(table) == {
        (2021, "45 to 49", "Married"): {"0": 80, "1": 160, "2+": 560},
        (2021, "40 to 44", "Married"): {"0": 140, "1": 140, "2+": 420},
        (2011, "40 to 44", "Married"): {"0": 90, "1": 150, "2+": 360},
        (2021, "40 to 44", "Single"): {"0": 35, "1+": 15},
    }
    for warning, words in zip(caught, ["row 9", r"'1+'", "thousands"], strict=True):
        assert words in str(warning.message)


def test_nested_headings_over_stacked_tables():
    block = "/0,{}/1,40/2+,30".format
    table = read(
        f"Urban/Young{block(1)}/Old{block(2)}/Rural/Young{block(3)}/Old{block(4)}"
    )
    zeros = {name: classes["0"] for name, classes in as_dicts(table).items()}
    assert list(zeros.values()) == [1, 2, 3, 4]
    assert list(zeros)[2] == ("Rural", "Young")


def test_percentages_that_do_not_add_up_are_refused():
    with pytest.raises(ValueError, match="add up to 90"):
        read("age,0,1,2+,Women/A,10,30,50,500/B,25,15,60,80", base="Women")


@pytest.mark.parametrize("layout", ["wide", "across", "long"])
def test_many_places_of_any_size(layout):
    rng = np.random.default_rng(3)
    means = np.outer([2, 1.5, 3, 2, 1, 0.5], np.exp(rng.uniform(-1.5, 7, 400)))
    counts = pd.DataFrame(rng.poisson(means), [*"01234", "5+"]).add_prefix("Place ")
    given = counts.assign(Total=counts.sum(axis=1)).rename_axis(index="children")
    given.loc["Total"] = given.sum()
    given = {"wide": given, "across": given.T, "long": given.T.stack()}[layout]
    assert as_dicts(fs.read_table(io.StringIO(given.to_csv()))) == counts.to_dict()
