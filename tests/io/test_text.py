"""Layouts, encodings and numbers in text files."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from envcc import DataError, EnvccWarning, read_table
from envcc.io import load

LAYOUTS = {
    "title as wide as the header": "Daily deaths, Valencia, 2002\n{header}\n{rows}",
    "a small table above": "lat,lon,height,zone\n39.5,-0.4,15,CET\n\n{header}\n{rows}",
    "Excel's hint": "sep=,\n{header}\n{rows}",
    "units": "{header}\nyyyy-mm-dd,n,µg/m³\n{rows}",
    "units under the numbers alone": "{header}\n,persons,micrograms\n{rows}",
    "dashes for units": "{header}\n,-,-\n{rows}",
    "a rule": "{header}\n----,----,----\n{rows}",
    "totals": "{header}\n{rows}Total,1200,\nMean,20,31.5\n",
    "notes": '{header}\n{rows}\nNotes\n"1. Provisional, may change"\nSource: ONS, 2024, table 3, 4\n',
    "end-of-file mark": "{header}\n{rows}\x1a",
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(layout, city, write):
    header, rows = city.to_csv(index=False, lineterminator="\n").split("\n", 1)
    assert_frame_equal(read_table(write(LAYOUTS[layout].format(header=header, rows=rows))), city)


def test_padding_trailing_separators_and_pasted_files(city, write):
    text = city.to_csv(index=False, na_rep="NA", lineterminator="\n")
    header, rows = text.split("\n", 1)
    for variant in [
        text.replace(",", " , "),
        text.replace("\n", ",,\n"),
        header + "\n" + rows.replace("\n", ",\n"),
        city.to_string(index=False),
        city[:30].to_csv(index=False) + "\n# 2020\n" + city[30:].to_csv(index=False),
    ]:
        assert_frame_equal(read_table(write(variant)), city)


def test_lines_count_titles_blank_lines_and_breaks_in_cells(write):
    table = load(write('Title\n\ndate,note,n\n2020-01-01,"a\nb",1\n\n2020-01-02,c,2\nSource: x\n'))
    assert list(table.lines) == [4, 7]
    assert "'Title'" in table.notes[0]
    assert "'Source: x' (line 8)" in table.notes[1]


def test_a_subject_named_like_a_summary_stays(write):
    assert len(read_table(write("subject,period,ex\nMax,1,0\nMax,2,\nMin,1,NA\n"))) == 3


def test_numbers_as_names(write):
    frame = read_table(write("Ozone\ndate,28079004,28079008\n2020-01-01,1,2\n2020-01-02,3,4\n"))
    assert list(frame) == ["date", "28079004", "28079008"]


def test_a_row_without_a_date_is_kept(write):
    frame = read_table(write("city,date,n\nBath,2020-01-01,1\nBath,2020-01-02,2\nBath,,3\n"))
    assert list(frame["date"].isna()) == [False, False, True]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("2020-01-03,3,4,5\n", "more cells .* line 4"),
        ('2020-01-03,3,"4\n2020-01-04,3,4\n', "quote .* line 4"),
        ('2020-01-03,"3,4\n2020-01-04,3",4\n', "quote .* line 4"),
        ("2020-01-03,3\0,4\n", "zero byte on line 4"),
        ("unknown,3,4\n", r"'unknown' \(line 4\)"),
    ],
)
def test_broken_rows(rows, message, write):
    with pytest.raises(DataError, match=message):
        read_table(write(f"date,n,x\n2020-01-01,1,2\n2020-01-02,1,2\n{rows}2020-01-09,1,2\n"))


def test_bare_decimal_commas_are_not_taken_for_row_names(write):
    with pytest.raises(DataError, match="more cells"):
        read_table(write("date,n,x\n2020-01-01,1,2,5\n2020-01-02,1,2,7\n"))


def test_a_short_row_is_reported_and_keeps_its_place(write):
    with pytest.warns(EnvccWarning, match="fewer cells .* line 3"):
        frame = read_table(write("date,n,x\n2020-01-01,1,2\n2020-01-02,5\n2020-01-03,7,2\n"))
    assert list(frame["n"]) == [1, 5, 7]


@pytest.mark.parametrize("row", [9_000, 19_990])
def test_lines_in_a_file_read_in_parts(row, write):
    rows = [f"{number},1,2.5\n" for number in range(20_000)]
    rows[row] = f"{row},1\n"
    with pytest.warns(EnvccWarning, match=rf"fewer cells .* line {row + 2}\."):
        frame = read_table(write("a,b,c\n" + "".join(rows) + "Source: x\n"))
    assert list(frame["a"]) == list(range(20_000))


def test_a_repeated_name(write):
    with pytest.warns(EnvccWarning, match="several columns named 'x'"):
        assert list(read_table(write("x,x,y,y\n1,2,3,3\n"))) == ["x (column 1)", "x (column 2)", "y"]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x;y\n1.234,5;1\n−7;2\n", [1234.5, -7]),
        ("x;y\n1 234;1\n1\xa0000\xa0000;2\n", [1234, 1e6]),
        ("x;y\n1.234;0,5\n987;2\n", [1234, 987]),
        ("x;y\n1,234;0,5\n987;2\n", [1.234, 987]),
        ("x\ty\n1.234\t1\n987\t2\n", [1.234, 987]),
        ('x,y\n"1,234",1\n987,2\n', [1234, 987]),
        ("x,y\n12.5%,1\n+1e2,2\n", [12.5, 100]),
        ("x,y\n\uff14\uff0e\uff15,1\n2,2\n", [4.5, 2]),
        ("x;y\n1,5;1\n" + "2;1\n" * 3000 + "1.234;1\n", [1.5, *[2] * 3000, 1234]),
        ("x,y\nTRUE,1\nFALSE,2\n", [True, False]),
        ("x,y\n06037,1\n17031,2\n", ["06037", "17031"]),
        ("x,y\n12345678901234567891,1\n12345678901234567892,2\n", ["12345678901234567891", "12345678901234567892"]),
        ("x,y\nNone,1\nIncluded,2\n", ["None", "Included"]),
        ("x,y\nNA,1\nRM,2\nMI,3\n", ["NA", "RM", "MI"]),
    ],
)
def test_cells(text, expected, write):
    assert list(read_table(write(text))["x"]) == expected


def test_a_mark_that_could_be_either(write):
    path = write("x;y\n1.234;1\n987;2\n")
    with pytest.warns(EnvccWarning, match=r"'1.234' \(line 2\).*--decimal"):
        assert read_table(path)["x"][0] == "1.234"
    assert [read_table(path, decimal=mark)["x"][0] for mark in ".,"] == [1.234, 1234]


def test_a_decimal_far_down_a_column_of_whole_numbers(write):
    assert read_table(write("x;y\n" + "0;1\n" * 5000 + "2,5;1\n"))["x"].sum() == 2.5


@pytest.mark.parametrize(
    ("encoding", "places"),
    [("cp932", ["東京都", "大阪府", "さいたま市"]), ("cp1251", ["Москва", "Новосибирск", "Екатеринбург"])],
)
def test_a_guessed_code_page_is_shown(encoding, places, write):
    path = write("place,n\n" + "".join(f"{place},1\n" for place in places), encoding=encoding)
    with pytest.warns(EnvccWarning, match="--encoding"):
        assert list(read_table(path)["place"]) == places
    assert list(read_table(path, encoding=encoding)["place"]) == places
    with pytest.raises(DataError, match="not utf-8 text at line 2"):
        read_table(path, encoding="utf-8")


def test_utf8_with_a_pasted_row(write):
    with pytest.warns(EnvccWarning, match="first on line 5"):
        assert set(read_table(write(("a,n\n" + "é,1\n" * 3).encode() + b"\xe9,1\n"))["a"]) == {"é"}


def test_numbers_with_brackets_or_units_are_named(write):
    with pytest.warns(EnvccWarning, match=r"words among.*'\(4.1\)' \(line 2\)"):
        read_table(write("x,y\n(4.1),1\n3.2-,1\n12 ppb,1\n5,1\n"))


def wonder(sep, suppressed):
    rows = [
        '"Notes"|"County"|"County Code"|"Month Day, Year"|"Month Day, Year Code"|Deaths|Heat Index (F)',
        '|"Kern County, CA"|"06029"|"Jul 01, 2006"|"2006/07/01"|14|Missing',
        '|"Kern County, CA"|"06029"|"Jul 02, 2006"|"2006/07/02"|17|101.20',
        '"Total"|"Kern County, CA"|"06029"|||31|101.20',
        '"Total"|||||31|101.20',
        *('"---"', '"Dataset: An example"', f'"Show Suppressed: {suppressed}"', '"---"', "Caveats:", '"1. None."'),
    ]
    return "\r\n".join(rows).replace("|", sep)


@pytest.mark.parametrize("sep", ["\t", ","])
def test_cdc_wonder(sep, write):
    frame = read_table(write(wonder(sep, True), "export.xls"))
    assert list(frame["date"]) == list(pd.date_range("2006-07-01", periods=2))
    assert list(frame["Deaths"]) == [14, 17]
    assert list(frame["County Code"]) == ["06029"] * 2
    np.testing.assert_array_equal(frame["Heat Index (F)"], [np.nan, 101.2])
    with pytest.warns(EnvccWarning, match="Show Suppressed"):
        read_table(write(wonder(sep, False)))


def test_epa_daily_download(write):
    text = '"Date","Source","Site ID","POC","Daily Mean PM2.5 Concentration","Units","Daily AQI Value"\n'
    for site, value in [("060370002", 10), ("060371103", 20)]:
        text += "".join(f'"01/{day:02}/2020","AQS","{site}","1","{value + day}.5","ug/m3 LC","."\n' for day in (1, 13))
    frame = read_table(write(text), daily_mean=True)
    assert list(frame["date"].dt.day) == [1, 13]
    assert list(frame["Daily Mean PM2.5 Concentration"]) == [16.5, 28.5]


def test_epa_daily_summary(write):
    text = '"State Code","Pollutant Standard","Date Local","Event Type","Arithmetic Mean","Date of Last Change"\n'
    text += "".join(f'"06","PM25 24-hour {year}","2020-01-01","None",7.125,"2021-10-30"\n' for year in (2006, 2012))
    with pytest.warns(EnvccWarning, match="repeats days by 'Pollutant Standard'"):
        frame = read_table(write(text), daily_mean=True)
    assert frame[["date", "Arithmetic Mean"]].to_numpy().tolist() == [[pd.Timestamp("2020-01-01"), 7.125]]
