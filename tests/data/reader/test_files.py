"""Encodings, separators, numbers, layouts, workbooks and data frames."""

import contextlib
import csv
import zipfile
from datetime import time

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ies_gym.data import InputError, load_case
from ies_gym.data.reader import sources
from ies_gym.data.text import decode
from tests.tables import Reader, hourly, timed, values

CLEAN = timed().to_csv(index=False)
HEADER, *LINES = CLEAN.splitlines()
CHINESE = ["时间", "电负荷(kW)", "热负荷(kW)", "冷负荷(kW)", "光伏", "风电", "电价(元/kWh)", "气价(元/m3)"]


@pytest.fixture
def reader(tmp_path):
    return Reader(tmp_path)


def text(*lines):
    return "\n".join(lines) + "\n"


def spelled(number, separator):
    """The table with each number written by `number`."""
    frame = timed()
    frame[frame.columns[1:]] = values().map(number)
    return frame.to_csv(index=False, sep=separator)


def test_a_clean_table_needs_no_remark(reader):
    case = reader.expect(CLEAN)
    assert case.notes == ()
    assert case.profiles.dates == ("2024-01-13", "2024-01-14", "2024-01-15")


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "gbk"]
)
def test_chinese_headers_in_any_encoding(reader, encoding):
    reader.expect(timed().set_axis(CHINESE, axis=1).to_csv(index=False).encode(encoding))


@pytest.mark.parametrize(
    ("encoding", "header"),
    [("cp1252", "Wärme"), ("cp1250", "Ciepło"), ("cp1251", "Тепло"), ("big5", "鍋爐"), ("cp932", "暖房")],
)
def test_a_mapped_header_in_a_code_page(reader, encoding, header):
    content = CLEAN.replace("heat_kw", header).encode(encoding)
    reader.expect(content, columns={"heat_kw": header})


@pytest.mark.parametrize(
    "header", ["Día;Energía;Año", "GHI (W/m²)", "¢/kWh", "Price (£/MWh)", "Pris (øre/kWh)"]
)
def test_a_short_western_header_is_decoded(header):
    assert decode(f"time,{header}\n".encode("cp1252")) == (f"time,{header}\n", "cp1252")


LAYOUTS = {
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", " | "),
    "aligned": CLEAN.replace(" ", "T").replace(",", "    "),
    "separator line": "sep=;\n" + CLEAN.replace(",", ";"),
    "all quoted": timed().to_csv(index=False, quoting=csv.QUOTE_ALL),
    "spaces and capitals": CLEAN.upper().replace(",", " ,\u00a0"),
    "title": text("Electric load, heat load and cooling load, 2024", "Meter: 4711,,", "", HEADER, *LINES),
    "empty rows": text("", HEADER, ",,,,,,,", *LINES[:30], "", *LINES[30:], ",,,,,,,"),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "empty first column": text(*("," + line for line in CLEAN.splitlines())),
    "index": timed().to_csv(),
    "reordered": timed().iloc[:, ::-1].to_csv(index=False),
    "extra columns": timed()
    .assign(**{"Wind (m/s)": 12.5, "Solar (W/m²)": 700, "Heating setpoint": 21, "Note": 'a, "b"\nc'})
    .to_csv(index=False),
    "decimal commas": timed().to_csv(index=False, sep=";", decimal=","),
    "quoted decimal commas": timed().to_csv(index=False, decimal=","),
    "thousands": spelled("{:,.2f}".format, ","),
    "German": spelled(lambda x: f"{x:,.2f}".translate(str.maketrans(",.", ".,")), ";"),
    "French": spelled(lambda x: f"{x:,.2f}".translate(str.maketrans(",.", "\u202f,")), ";"),
    "Swiss": spelled(lambda x: f"{x:,.2f}".replace(",", "'"), ";"),
    "exponents": spelled("{:.6E}".format, ","),
    "typeset minus": spelled(lambda x: str(x).replace("-", "\u2212"), ","),
    "units said twice": text(HEADER, ",kW,[kW],-,p.u.,-,CNY/kWh,CNY/m3", *LINES),
    "wide commas": CLEAN.replace(",", "\uff0c"),
    "quoted lines": text(*(f'"{line}"' for line in CLEAN.splitlines())),
    "formula text": text(HEADER, *(f'="{line[:19]}"{line[19:]}' for line in LINES)),
    "invisible mark": CLEAN.replace("heat_kw", "heat_kw\u200b"),
    "Markdown": text(
        *(f"| {line.replace(',', ' | ')} |" for line in (HEADER, ",".join(["---"] * 8), *LINES))
    ),
    "percent format": timed().assign(pv_pu=values()["pv_pu"].map("{:.0%}".format)).to_csv(index=False),
    "DOS end mark": CLEAN + "\x1a",
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_layouts_of_the_same_data(reader, name):
    reader.expect(LAYOUTS[name])


def test_rows_of_text_are_left_out_with_a_warning(reader):
    reader.expect(text(HEADER, *LINES[:24], HEADER, *LINES[24:], "Total,1,2,3,4,5,6,7", "Source: meter 7"))
    reader.warned("left out", "26, 75, 76")


def test_units_below_the_header_and_groups_above_it(reader):
    rows = [f"{hour},{hour}.5,{hour}.25" for hour in range(24)]
    case = reader.load(text(",Forecast,Actual", "hour,Heat,Heat", ",MW,kW", *rows))
    assert case.day(1)["heat_kw"][2] == 2500
    assert case.day(1, "actual")["heat_kw"][2] == 2.25


def test_one_column_with_decimal_commas(reader):
    assert reader.load("heat_kw\n" + "1,5\n" * 24).day(1)["heat_kw"][0] == 1.5


def test_a_table_without_a_header(reader):
    columns = {name: {"column": place} for place, name in enumerate(HEADER.split(","), 1)}
    reader.refuses(text(*LINES), "no header")
    reader.expect(text(*LINES), table={"header_row": 0}, columns=columns)


@pytest.mark.parametrize(
    ("cell", "mark", "kw"), [("1.234", ",", 1234), ("1,234", ",", 1.234), ("1,234", ".", 1234)]
)
def test_an_ambiguous_number_asks_for_the_mark(reader, cell, mark, kw):
    content = text("hour;heat_kw", *(f"{hour};{cell}" for hour in range(24)))
    reader.refuses(content, "row 2, column 'heat_kw'", "table.decimal")
    assert reader.load(content, table={"decimal": mark}).day(1)["heat_kw"][0] == kw


@pytest.mark.parametrize("cell", ["about 5", "inf", "1e999", "1.2.3", '"5,5"', "TRUE", "5 MW"])
def test_a_bad_number_is_placed(reader, cell):
    row = LINES[3].split(",")
    reader.refuses(
        text(HEADER, *LINES[:3], ",".join([*row[:2], cell, *row[3:]]), *LINES[4:]), "row ", "heat_kw"
    )


def test_rows_of_another_length(reader):
    reader.refuses(text(HEADER, LINES[0], LINES[1] + ",5", *LINES[2:]), "row 3 has 9 fields")
    reader.expect(text(HEADER + ",note", LINES[0], *(line + ",ok" for line in LINES[1:])))
    reader.warned("row 2", "fewer fields")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"\n \n", "empty"),
        (HEADER, "no data"),
        (b"\xd0\xcf\x11\xe0" + bytes(600), ".xls"),
        (b"PK\x03\x04" + bytes(600), "XLSX"),
        (bytes(range(256)), "neither text"),
        (text(HEADER, '"' + LINES[0], *LINES[1:]), "quote"),
        ("only, words\nand, more", "hold no numbers"),
    ],
    ids=lambda value: value if len(value) < 20 and isinstance(value, str) else "",
)
def test_what_is_no_table(reader, content, cause):
    reader.refuses(content, cause)


def test_size_limits(reader, monkeypatch):
    path = reader.write(CLEAN)
    with path.open("ab") as file:
        file.truncate(sources.LARGEST_FILE + 10**6)
    with monkeypatch.context() as patch:
        patch.setattr(type(path), "open", None)  # the size alone decides
        reader.refuses(path, "the limit is 100 MB")
    reader.refuses("heat_kw\n" + "1\n" * 2_100_000, "2,000,000 rows")
    with pytest.raises(InputError, match="2,000,000 rows"):
        load_case(pd.DataFrame({"heat_kw": np.ones(2_000_001)}))


def test_a_workbook_that_unpacks_past_the_limit(reader, monkeypatch):
    monkeypatch.setattr(sources, "LARGEST_UNPACKED", 10**6)
    path = reader.folder / "site.xlsx"
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", bytes(2 * 10**6))
    reader.refuses(path, "unpacks to 2.0 MB")


def test_sheets(reader):
    path = reader.folder / "site.xlsx"
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"heat_kw": ["is the heat load"], "version": [2]}).to_excel(book, sheet_name="About")
        timed().to_excel(book, sheet_name="2024", index=False, startrow=3, startcol=2)
    reader.expect(path)
    with pd.ExcelWriter(path, mode="a") as book:
        timed(rows=24).to_excel(book, sheet_name="One day", index=False)
    reader.refuses(path, "'2024', 'One day'", "table.sheet")
    reader.refuses(path, "no sheet 'Other'", table={"sheet": "Other"})
    reader.expect(path, table={"sheet": 2024})
    reader.expect(path, values(24), table={"sheet": 3})


def test_a_workbook_with_merged_dates_and_time_cells(reader):
    book = openpyxl.Workbook()
    book.active.append(["日期", *CHINESE])
    for stamp, *row in timed().itertuples(index=False):
        book.active.append([None if stamp.hour else stamp.date(), time(stamp.hour), *row])
    book.save(reader.folder / "site.xlsx")
    assert reader.expect(reader.folder / "site.xlsx").profiles.dates[2] == "2024-01-15"


FRAMES = {
    "column": timed(),
    "index": timed().set_index("timestamp"),
    "unnamed index": timed().set_index("timestamp").rename_axis(None),
    "zone": timed(tz="Asia/Shanghai").set_index("timestamp"),
    "periods": timed().set_index("timestamp").to_period(),
    "two levels": values().set_axis(
        pd.MultiIndex.from_product([[1, 2, 3], range(24)], names=["day", "hour"])
    ),
    "nullable": timed().convert_dtypes(),
    "text": timed().astype(str),
}


@pytest.mark.parametrize("name", FRAMES)
def test_data_frames(name):
    frame = FRAMES[name].copy()
    np.testing.assert_array_equal(hourly(load_case(frame)), values())
    assert frame.equals(FRAMES[name])


@settings(max_examples=150)
@given(st.data())
def test_a_damaged_table_never_ends_in_a_traceback(tmp_path_factory, data):
    cells = [line.split(",") for line in CLEAN.splitlines()[:26]]
    words = ["day", "hour", "date", "minute", "year", "-1", "1e400", "24:00", "25:61", "0001-01-01", "", '"']
    for _ in range(data.draw(st.integers(1, 4))):
        row = data.draw(st.sampled_from([0, 0, 1, 12, 25]))
        cells[row][data.draw(st.integers(0, 7))] = data.draw(st.sampled_from(words) | st.text(max_size=8))
    with contextlib.suppress(InputError):
        assert len(Reader(tmp_path_factory.getbasetemp()).load(text(*map(",".join, cells)))) == 1
