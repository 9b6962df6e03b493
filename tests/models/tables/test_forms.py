import gzip
import io
from datetime import UTC, datetime

import numpy as np
import polars as pl
import pytest
import xlsxwriter

from tickwatch import InputError
from tickwatch.tables import ReadOptions, as_table, files, read_bytes
from tickwatch.times import format_times

NAN = np.nan
TIMES = ["2026-03-14T13:00:00Z", "2026-03-14T13:10:00Z"]
CLEAN = f"time,flow,level\n{TIMES[0]},1.5,1200\n{TIMES[1]},,1300.25\n"


def read(content, **flags):
    content = content.encode() if isinstance(content, str) else content
    return read_bytes(content, "data", ReadOptions.of(**flags))


def column(*cells, separator=";", **flags):
    rows = "".join(f"{1_800_000_000 + at}{separator}{cell}\n" for at, cell in enumerate(cells))
    return read(f"time{separator}x\n{rows}", **flags)


def times(*cells, name="time", **flags):
    rows = "".join(f"{cell};{at}\n" for at, cell in enumerate(cells))
    return read(f"{name};x\n{rows}", **flags)


def assert_is_the_clean_table(table):
    assert (table.names, format_times(table.times)) == (["flow", "level"], TIMES)
    np.testing.assert_array_equal(table.select(table.names), [[1.5, 1200], [NAN, 1300.25]])


def test_a_clean_file_has_no_notes():
    assert read(CLEAN).notes == []


@pytest.mark.parametrize(
    "content",
    [
        gzip.compress(CLEAN.encode(), mtime=0),
        CLEAN.encode("utf-16-le"),
        "sep=|\n" + CLEAN.replace(",", "|"),
        "Report, line 4\nExported,2026-03-15\nInterval,10\n\n" + CLEAN,
        "# logger 7\n" + CLEAN + "Total,1.5,2500.25\nEnd of report\n",
        CLEAN.replace("\n", "\n,m3/h,mm\n", 1),
        CLEAN.replace(TIMES[1], f"time,flow,level\n{TIMES[1]}"),
        "\n" + "".join(f",{line},,\n" for line in CLEAN.splitlines()),
        CLEAN.replace(",,", ",I/O Timeout,").replace("1.5", "1.5 bar"),
        CLEAN.replace("1200", '"1,200"').replace("1300.25", '"1,300.25"'),
        CLEAN.replace(",", ";")
        .replace(".", ",")
        .replace("1200", "1.200")
        .replace("1300,", "1.300,"),
        "time  flow level\n2026-03-14 13:00:00  1.5 1200\n2026-03-14 13:10:00  NaN 1300.25\n",
        "date time flow level\n14.03.26 13.00.00 1.5 1200\n14.03.26 13.10.00 - 1300.25\n",
        "Date,Time,flow,level\n3/14/2026,1:00 PM,1.5,1200\n3/14/2026,1:10 PM,#N/A,1300.25\n",
        f'{{"time": "{TIMES[0]}", "values": {{"flow": 1.5, "level": 1200}}}}\n'
        f'{{"time": "{TIMES[1]}", "values": {{"level": 1300.25}}}}\n',
        "time,flow,level\n" + "\n".join(CLEAN.splitlines()[:0:-1] * 2),
    ],
)
def test_forms_of_one_table(content):
    assert_is_the_clean_table(read(content))


def test_a_workbook_keeps_its_dates_and_every_digit():
    content = io.BytesIO()
    with xlsxwriter.Workbook(
        content, {"default_date_format": "dd/mm/yy hh:mm", "remove_timezone": True}
    ) as book:
        small = book.add_worksheet("small")
        sheet = book.add_worksheet("data")
        small.write_column(0, 0, ["leak", 1.23456789e-11])
        sheet.write_row(0, 0, ["Line 4"])
        sheet.write_row(2, 0, ["time", "flow", "level"])
        sheet.write_row(3, 0, [datetime(2026, 3, 14, 13, 0, tzinfo=UTC), 1.5, 1200])
        sheet.write_row(4, 0, [datetime(2026, 3, 14, 13, 10, tzinfo=UTC), "Bad", 1300.25])
    assert_is_the_clean_table(read(content.getvalue()))
    assert read(content.getvalue(), sheet="small").columns["leak"].tolist() == [1.23456789e-11]
    with pytest.raises(InputError, match="no sheet 'dat'; did you mean 'data'"):
        read(content.getvalue(), sheet="dat")


@pytest.mark.parametrize(
    ("name", "encoding", "flag"),
    [
        ("Kühler °C", "cp1252", None),
        ("Температура воды", "cp1251", None),
        ("Tlak č", "cp1250", "cp1250"),
    ],
)
def test_code_pages(name, encoding, flag):
    assert read(CLEAN.replace("flow", name).encode(encoding), encoding=flag).names[0] == name


def test_a_body_may_not_unpack_beyond_the_cap(monkeypatch):
    monkeypatch.setattr(files, "LARGEST_BODY", 1 << 20)
    with pytest.raises(InputError, match="unpacks to over 1 MB"):
        read(gzip.compress(b"1\n" * (1 << 20)))


@pytest.mark.parametrize(
    "cell",
    [
        "14/03/2026 13:00", "3/14/26 1:00:00 PM", "14-Mar-26 13:00:00", "March 14, 2026 1:00 pm",
        "Sat, 14 Mar 2026 13:00:00 GMT", "14. März 2026 13:00", "2026/03/14 14:00+01:00",
        "2026-03-14 08:00:00-0500", "20260314T130000Z", "20260314130000", "1773493200",
        "1773493200000", "1773493200000000", "1773493200000000000", "46095,5416667",
    ],
)  # fmt: skip
def test_forms_of_one_time(cell):
    assert format_times(times(cell, name="timestamp").times) == TIMES[:1]


def test_elapsed_times():
    assert times("0", "0,5").times.tolist() == [0, 500_000]
    assert times("0", "20", name="Time (ms)").times.tolist() == [0, 20_000]
    assert times("23:59:59", "00:00:01").times.tolist() == [86_399_000_000, 86_401_000_000]


@pytest.mark.parametrize(("form", "said"), [("0{}/02/2026", "day"), ("02/0{}/2026", "month")])
def test_the_order_of_a_date_is_the_one_that_steps_evenly(form, said):
    table = times(*(f"{form.format(day)} {hour}:00" for day in (3, 4) for hour in (0, 12)))
    assert format_times(table.times)[2] == "2026-02-04T00:00:00Z"
    assert f"{said} first" in table.notes[0]


def test_one_day_that_could_be_two_needs_the_order():
    cells = "03/02/2026 10:00", "03/02/2026 11:00"
    with pytest.raises(InputError, match=r"data row 1.*--date-order"):
        times(*cells)
    assert format_times(times(*cells, date_order="mdy").times)[0] == "2026-03-02T10:00:00Z"


@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize(
    "clock", ["01:30 02:00 02:30 02:00 02:30 03:00", "01:00 02:00 02:00 03:00"]
)
def test_the_repeated_autumn_hour_is_told_by_the_order_of_rows(clock, step):
    cells = [f"2026-10-25 {time}" for time in clock.split()]
    table = times(*cells[::step], timezone="Europe/Berlin")
    assert format_times(table.times)[-1] == "2026-10-25T02:00:00Z"
    assert len(set(np.diff(table.times))) == 1
    assert table.columns["x"].tolist() == list(range(len(cells)))[::step]


def test_rows_that_share_a_time_and_differ_stay():
    assert read("time,x\n2,5\n1,\n2,6\n2,5\n1,\n").columns["x"].tolist()[1:] == [5, 6]


@pytest.mark.parametrize(
    ("cells", "flags", "wanted"),
    [
        (["1.234", "987"], {"decimal": ","}, [1234, 987]),
        (["1,234", "987"], {"decimal": ","}, [1.234, 987]),
        (["1,234", "0,5"], {}, [1.234, 0.5]),
        (["1 234,5", "\u22122", "3,5-"], {}, [1234.5, -2, -3.5]),
        (["103°C", "Calc Failed"], {}, [103, NAN]),
        (["ON", "closed", ""], {}, [1, 0, NAN]),
        (["-200,0", "kaputt", "2"], {"missing": ["-200", "Kaputt"]}, [NAN, NAN, 2]),
    ],
)
def test_forms_of_numbers(cells, flags, wanted):
    np.testing.assert_array_equal(column(*cells, **flags).select(["x"])[:, 0], wanted)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: column("987", "1.234"), "row 2, column 'x': '1.234' may have.*--decimal"),
        (lambda: column('"1,234"', "987", separator=","), "'1,234' may have.*--decimal"),
        (lambda: column("1.5", "2,5"), "row 2.*--decimal"),
        (lambda: column("900 kW", "1.1 MW"), "row 2.*in 'kW'"),
        (lambda: column("1", "2x", "3"), "row 2, column 'x': '2x' is not a number"),
        (lambda: column("1,5", "2,5", separator=","), "more cells than names"),
        (lambda: times("13/02/2026", "02/14/2026"), "row 2.*--date-order"),
        (lambda: read("x,y\nbroken,1\n2,3\n4,5\n6,7\n"), "row 1, column 'x': 'broken'"),
        (lambda: times("", "2026-01-01", "2026-01-02"), "row 1, column 'time': '' is not a time"),
        (lambda: times("2026-02-30 10:00"), "is not a time"),
        (lambda: times("2026-03-29 02:30", timezone="Europe/Berlin"), "does not exist"),
        (lambda: times("1", timezone="Mars"), "'Mars' is no time zone"),
        (lambda: times("1", encoding="hex"), "'hex' is no encoding"),
        (lambda: times("1", time_column="tme"), "did you mean 'time'"),
    ],
)
def test_what_is_in_doubt_is_refused(attempt, message):
    with pytest.raises(InputError, match=message):
        attempt().select(["x"])


def test_labels_and_counters_are_set_aside_and_follow_their_rows():
    table = read(
        ",time,total,ATT_FLAG,Normal/Attack,changepoint\n"
        "0,4,103,-999,Normal,1\n1,3,102,1,Normal,0\n2,2,101,0,Attack,0\n3,1,100,0,Attack,0\n"
    )
    assert list(table.set_aside) == ["column1", "ATT_FLAG", "Normal/Attack", "changepoint"]
    assert table.faulty.tolist() == [True, True, True, False]
    assert table.columns["Normal/Attack"].tolist() == [1, 1, 0, 0]
    assert table.unknown([]) == ["total"]


def test_a_loggers_header_gives_the_units():
    table = read(
        '"TOA5","mast","CR1000"\n"TIMESTAMP","RECORD","Air"\n"TS","RN","Deg C"\n"","","Avg"\n'
        '"2026-03-14 13:00:00",7,"NAN"\n"2026-03-14 13:10:00",8,2.5\n'
    )
    assert (table.units, list(table.set_aside)) == ({"Air": "Deg C"}, ["RECORD"])
    np.testing.assert_array_equal(table.columns["Air"], [NAN, 2.5])


@pytest.mark.parametrize(
    ("cells", "states", "wanted"),
    [
        (["Manual", "Manual"], {"x": ["auto", "manual"]}, [1, 1]),
        (["Manual", "Test", ""], {"x": ["auto", "manual"]}, [1, 2, NAN]),
        (["Run", "Stop"], {"x": ["fault", "run", "stop"]}, [1, 2]),
        (["On", "Off", "Fault"], {}, [1, 0, 2]),
    ],
)
def test_states_get_the_numbers_that_they_had_in_training(cells, states, wanted):
    np.testing.assert_array_equal(column(*cells).recoded(states).select(["x"])[:, 0], wanted)


def test_joined_files_number_their_states_together(tmp_path):
    (tmp_path / "a.csv").write_text("time,mode,anomaly\n3,Manual,1\n4,Test,0\n")
    (tmp_path / "b.csv").write_text("time,mode,anomaly\n1,Auto,0\n")
    table = as_table(sorted(tmp_path.iterdir()))
    assert table.states == {"mode": ["auto", "manual", "test"]}
    assert (table.columns["mode"].tolist(), table.faulty.tolist()) == ([0, 1, 2], [0, 1, 0])


def test_a_name_may_differ_in_case_and_spaces_if_only_one_fits():
    table = as_table(pl.DataFrame({"Pump Flow": [1], "ab": [2], "AB": [3]}))
    assert table.select(["pumpflow", "AB"]).tolist() == [[1, 3]]
    with pytest.raises(InputError, match="no column for 'Ab'"):
        table.select(["Ab"])


@pytest.mark.parametrize(
    "content",
    [
        '"VarName";"TimeString";"VarValue";"Validity";"Time_ms"\n'
        '"a";"14.03.2026 13:00:00";1,5;1;46095541666,67\n'
        '"b";"14.03.2026 13:00:00";7;1;46095541666,67\n'
        '"a";"14.03.2026 13:10:00";0;0;46095548611,11\n'
        '"$RT_OFF$";"14.03.2026 13:11:00";0;2;46095549305,56\n'
        '"$RT_COUNT$";5;;;\n',
        "Tag,Timestamp,Value,Status\na,14-Mar-26 13:10:00,9,Bad\na,14-Mar-26 13:00:00,1.5,Good\n"
        "b,14-Mar-26 13:00:00,7,Good\n",
        f"tag,time,value,quality\na,{TIMES[0]},1.5,192\nb,{TIMES[0]},7,192\na,{TIMES[1]},0,24\n",
        "#group,false,false,true,false,false,true,true\n"
        "#datatype,string,long,dateTime:RFC3339,dateTime:RFC3339,double,string,string\n"
        "#default,_result,,,,,,\n,result,table,_start,_time,_value,_field,_measurement\n"
        f",,0,{TIMES[0]},{TIMES[0]},1.5,a,pump\n,,0,{TIMES[0]},{TIMES[1]},,a,pump\n\n"
        "#default,_result,,,,,,\n,result,table,_start,_time,_value,_field,_measurement\n"
        f",,1,{TIMES[0]},{TIMES[0]},7,b,pump\n",
    ],
    ids=["wincc", "pi", "opc", "influxdb"],
)
def test_long_tables(content):
    table = read(content)
    assert (table.names, format_times(table.times)) == (["a", "b"], TIMES)
    np.testing.assert_array_equal(table.select(["a", "b"]), [[1.5, 7], [NAN, NAN]])
    assert [table.given[name].tolist() for name in "ab"] == [[True, True], [True, False]]


def test_one_tag_on_two_machines_is_two_sensors():
    table = read("time,machine,tag,value\n1,p1,flow,5\n1,p2,flow,6\n")
    assert table.select(["p1.flow", "p2.flow"]).tolist() == [[5, 6]]


def test_long_files_are_merged_by_time(tmp_path):
    (tmp_path / "a.csv").write_text("tag,time,value\na,1,10\na,2,20\n")
    (tmp_path / "b.csv").write_text("tag,time,value\nb,2,5\n")
    table = as_table(sorted(tmp_path.iterdir()))
    np.testing.assert_array_equal(table.select(["a", "b"]), [[10, NAN], [20, 5]])
    assert table.given["b"].tolist() == [False, True]


@pytest.mark.parametrize(
    ("name", "rows", "first", "last", "sensor", "value"),
    [
        ("air-quality.csv", 9357, "2004-03-10T18:00", "2005-04-04T14:00", "AH", 0.7578),
        ("pump-semicolons.csv", 1147, "2020-03-09T10:14", "2020-03-09T10:34", "Current", 1.3302),
        ("wastewater-bad-cells.txt", 399, "2013-01-01T00:05", "2013-01-02T09:15", "Cond_ns", NAN),
        ("water-network-day-first.csv", 399, "2016-07-04T00:00", "2016-07-20T14:00", "L_T1", 2.44),
        ("weather-toa5.txt", 396, "2019-05-26T12:00", "2019-06-11T23:00", "WindSpeed", 0.944),
        ("wind-mast-toa5-resaved.csv", 188, "2016-01-09T15:30", "2016-01-10T23:50", "T2m", 0.711),
    ],
)
def test_real_exports(public_data, name, rows, first, last, sensor, value):
    table = as_table(public_data.parent / "exports" / name, ReadOptions(missing=["-200"]))
    assert table.rows == rows
    assert [time[:16] for time in format_times(table.times[[0, -1]])] == [first, last]
    np.testing.assert_equal(table.columns[sensor][0], value)
    assert all(text.throughout for text in table.text.values())
    assert not (table.select(list(table.columns)) == -200).any()


def test_a_last_line_that_is_cut_off_is_left_out_and_not_read_as_a_smaller_number():
    table = read(CLEAN + "2026-03-14T13:20:00Z,1")
    assert_is_the_clean_table(table)
    assert table.notes == ["the last line was left out, since it is cut off"]
    assert_is_the_clean_table(read(CLEAN.rstrip()))


@pytest.mark.parametrize(
    ("days", "first"), [(["01/03", "02/03", "03/03"], "03-01"), (["03/04", "03/13"], "03-04")]
)
def test_files_of_one_day_each_settle_day_against_month_together(tmp_path, days, first):
    paths = [tmp_path / f"{number}.csv" for number in range(len(days))]
    for path, day in zip(paths, days, strict=True):
        path.write_text("time,x\n" + "".join(f"{day}/2026 {h}:00,{h}.5\n" for h in range(24)))
    assert format_times(as_table(paths).times)[0] == f"2026-{first}T00:00:00Z"
    with pytest.raises(InputError, match="--date-order"):
        as_table([paths[0], paths[0]])
