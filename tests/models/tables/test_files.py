import numpy as np
import polars as pl
import pytest

from tickwatch import InputError
from tickwatch.tables import as_table, files

CLEAN = "timestamp,flow,°C\n2026-01-01T00:00:00Z,1.5,20\n2026-01-01T00:00:01Z,,21\n"
START = 1_767_225_600_000_000


def read(tmp_path, content):
    path = tmp_path / "data.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return as_table(path)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("cp1252"),
        CLEAN.replace(",", ";").replace("1.5", "1,5"),
        "Line 4\n" + CLEAN,
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", "\n\n"),
        CLEAN.replace("\n", ",\n"),
        CLEAN.replace(",", ";"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", ", "),
        CLEAN.replace(",,", ",NaN,"),
        CLEAN.replace("timestamp", "Zeit").replace("T00", " 00").replace("Z,", ","),
        "time,flow,°C\n1767225600,1.5,20\n1767225601,,21\n",
        "time,flow,°C\n1767225601000,,21\n1767225600000,1.5,20\n",
    ],
)
def test_ways_of_saving_one_table(tmp_path, content):
    table = read(tmp_path, content)
    assert table.names == ["flow", "°C"]
    assert table.times.tolist() == [START, START + 1_000_000]
    np.testing.assert_array_equal(table.select(table.names), [[1.5, 20], [np.nan, 21]])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("timestamp,flow\n", "no rows"),
        (b"\x89PNG\0\0", "not text"),
        (CLEAN.replace("°C", "flow"), "two columns named 'flow'"),
        (CLEAN.replace("1.5", "broken"), "data row 1, column 'flow': 'broken' is not a number"),
        (CLEAN.replace("2026-01-01T00:00:01Z", "soon"), "data row 2, column 'timestamp': 'soon'"),
        (CLEAN.replace("2026-01-01T", "01/02/2026 "), "'01/02/2026 00:00:00Z' may be day first"),
        ("1.5,2.5\n3.5,4.5\n", "first line must name the columns"),
    ],
)
def test_what_cannot_be_read_is_refused_with_its_cause(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content).select(["flow"])


def test_parquet_and_npy(tmp_path):
    pl.DataFrame({"time": [5, 6], "flow": [1.5, 2.5]}).write_parquet(tmp_path / "a.parquet")
    np.save(tmp_path / "a.npy", np.array([1.5, 2.5]))
    for name in ("a.parquet", "a.npy"):
        assert as_table(tmp_path / name).named_as(["flow"]).select(["flow"]).tolist() == [
            [1.5],
            [2.5],
        ]


def test_several_files_are_joined_by_name_and_time(tmp_path):
    (tmp_path / "b.csv").write_text("time,x,y\n3,30,31\n")
    (tmp_path / "a.csv").write_text("y,time,x\n11,1,10\n")
    (tmp_path / "c.csv").write_text("time,x,z\n5,0,0\n")
    table = as_table([tmp_path / "b.csv", tmp_path / "a.csv"])
    assert table.select(["x", "y"]).tolist() == [[10, 11], [30, 31]]
    with pytest.raises(InputError, match="differ in 'y', 'z'"):
        as_table([tmp_path / "b.csv", tmp_path / "c.csv"])


@pytest.mark.parametrize("last_row", ["9,2.5,b", "9,,b", "9, 2.5 ,b", "9,NaN,", ",,", "9,Bad,b"])
def test_a_large_file_is_read_as_a_small_one_is(tmp_path, monkeypatch, last_row):
    content = "time,flow,note\n" + "".join(f"0.{row:03},1.5,a\n" for row in range(99)) + last_row
    small = read(tmp_path, content)
    monkeypatch.setattr(files, "LARGE", 100)
    large = read(tmp_path, content)
    np.testing.assert_equal(vars(large), vars(small))
