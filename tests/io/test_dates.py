import pandas as pd
import pytest

from envcc import DataError, EnvccWarning, read_table
from envcc.io import load


@pytest.fixture
def days(write):
    def days(*cells, name="date", **options):
        text = f"{name}\tn\n" + "".join(f"{cell}\t1\n" for cell in cells)
        return list(read_table(write(text), **options)["date"].dt.strftime("%Y-%m-%d").fillna(""))

    return days


@pytest.mark.parametrize(
    "cell",
    [
        *("2020-3-14", "2020.03.14", "14.3.2020", "3/14/20", "14MAR2020", "14MAR2020:23:00:00", "14032020", "3142020"),
        *("March 14th, 2020", "Sat, 14 Mar 2020 23:10:00 -0800", "Sat Mar 14 00:00:00 CET 2020", "14. März 2020"),
        *("14 de marzo de 2020", "2020年3月14日", "2020년 3월 14일", "43904", "43904.99", "2020031423", "1584144000"),
        *("2020-03-14T00:30:00+09:00", "2020-03-14T00:00:00.000Z", "2020-03-14 24:00", "20200314T2330", "20200314.0"),
        *("2020-03-14 11:00 p.m.", "2020-03-14T01:00+01:00[Europe/Madrid]", "2020-03-14+01:00", "14/03/2020 9 PM"),
        *("2020031424", "2020-03-14:24", "14/03/2020 24", "2020-03-14_07", "2020-03-14 2400", "2020/3/14 1時"),
    ],
)
def test_spellings(cell, days):
    assert days(cell, "NA") == ["2020-03-14", ""]


def test_the_whole_column_decides_the_order(days):
    assert days(*["01/02/2020"] * 3000, "13/02/2020")[0] == "2020-02-01"
    assert days(*["01/02/2020"] * 3000, "02/13/2020")[0] == "2020-01-02"
    assert days(*pd.date_range("2002-01-01", periods=90).strftime("%y-%m-%d"))[1] == "2002-01-02"


def test_an_open_order_is_asked_for(days):
    with pytest.raises(DataError, match=r"dayfirst=True \(--dayfirst\)"):
        days("01/02/2020", "02/02/2020")
    assert days("01/02/2020", dayfirst=True) == ["2020-02-01"]
    assert days("01/02/2020", dayfirst=False) == ["2020-01-02"]
    assert days("2020-01-02", dayfirst=True) == ["2020-01-02"]


@pytest.mark.parametrize(
    ("cells", "options", "message"),
    [
        (["13/01/2020", "01/14/2020", "15/01/2020"], {}, r"'01/14/2020' \(line 3\)"),
        (["01/14/2020"], {"dayfirst": True}, "with dayfirst=True"),
        (["2021-02-28", "2021-02-29"], {}, r"'2021-02-29' \(line 3\)"),
        (["2021-02-28", "2021-03-01", "9999-12-31"], {}, "9999-12-31"),
        (["2021-01", "2021-02"], {}, "not dates"),
        (["202101", "202102"], {}, "not dates"),
        (["18335", "18336"], {}, "--origin"),
        (["2020-10-01", "2020-11-01", "2020-12-01", "13/01/2020", "14/01/2020", "15/01/2020"], {}, "swapped"),
    ],
)
def test_refused(cells, options, message, days):
    with pytest.raises(DataError, match=message):
        days(*cells, **options)


def test_origin_and_marks(days):
    assert days("18335", origin="1970-01-01") == ["2020-03-14"]
    assert days("2020-03-14", "unknown", missing="unknown") == ["2020-03-14", ""]


def test_zones(days):
    with pytest.warns(EnvccWarning, match="--timezone"):
        assert days("2020-03-13T23:00:00Z") == ["2020-03-13"]
    cells = ["2020-03-13T23:00:00Z", "2020-03-13 6:30 PM -05:00", "2020-03-14 23:30", "2020-03-14"]
    assert days(*cells, timezone="Europe/Madrid") == ["2020-03-14"] * 4


@pytest.mark.parametrize("first", [43904, 20200314])
def test_numbers_under_any_name(first, days):
    assert days(*range(first, first + 9), name="t")[0] == "2020-03-14"


@pytest.mark.parametrize(
    "text",
    [
        "Año,Mes,Día,n\n2020,marzo,14,1",
        "death_year,death_month,death_day\n2020,03,14",
        "YEAR,DOY,n\n2020,74,1",
        "year,month,date\n2020,3,14",
        "dob,DateOfDeath\n1950-01-01,2020-03-14",
        "Date GMT,Date Local\n2020-03-15,2020-03-14",
        ",n\n2020-03-14,1",
        "n x\n2020-03-14 1 2\n2020-03-15 1 2",
        "date of death\n14 March 2020\n14 March 2020",
    ],
)
def test_finding_the_date(text, write):
    assert read_table(write(text))["date"][0] == pd.Timestamp("2020-03-14")


def test_choosing_the_date(write):
    path = write("admitted,died,a,b,c\n2020-03-01,2020-03-14,2020,2,30\n")
    with pytest.raises(DataError, match=r"'admitted', 'died'.*--date"):
        read_table(path)
    assert read_table(path, date=" DIED")["date"][0].day == 14
    with pytest.raises(DataError, match=r"'2020-2-30' \(line 2\)"):
        read_table(path, date="a,b,c")
    with pytest.raises(DataError, match="Did you mean 'died'"):
        read_table(path, date="dead")
    assert list(read_table(write("date,b\n2020-03-01,2020-03-14\n"), date="b")) == ["date (original)", "date"]


def test_a_table_without_dates(write):
    path = write("id,population\n3343,43904\n3344,51000\n")
    assert list(read_table(path)) == ["id", "population"]
    with pytest.raises(DataError, match="no column of dates"):
        load(path)


@pytest.mark.parametrize("row", range(6))
def test_a_case_with_a_bad_date_is_not_taken_for_the_header_or_a_note(row, write):
    rows = ["unknown,F" if at == row else "2020-03-14,F" for at in range(6)]
    with pytest.raises(DataError, match=rf"'unknown' \(line {row + 2}\)"):
        read_table(write("\n".join(["date,sex", *rows])))


def test_a_case_list_keeps_every_case(write):
    table = load(write("sex,born,died\n" + "F,1950-01-01,2020-03-14\n" * 3 + "M,1951-01-01,\n")).dated()
    assert list(table.frame["date"].dt.day) == [14] * 3
    assert "1 row without a date (line 5)" in table.notes[-1]


@pytest.mark.parametrize("form", ["%d%m%Y", "%m%d%Y", "%Y%m%d24", "%Y%m%d0930", "%Y-%m-%d:24"])
@pytest.mark.parametrize("zeros", ["", "0"])
def test_dates_without_separators_under_any_name(form, zeros, days):
    expected = pd.date_range("2021-03-05", periods=20)
    cells = [cell.lstrip(zeros) for cell in expected.strftime(form)]
    assert days(*cells, name="X1") == list(expected.strftime("%Y-%m-%d"))


def test_a_date_and_a_count_with_a_space_between_are_no_hour(write):
    assert list(read_table(write("date n\n2020-03-14 12\n2020-03-15 9\n"))["n"]) == [12, 9]


def test_serial_numbers_are_no_dates(write):
    assert "date" not in read_table(write("id,x\n" + "".join(f"{1012000 + n},3\n" for n in range(20))))
