from hypothesis import given, settings
from hypothesis import strategies as st

from tickwatch import InputError
from tickwatch.tables import ReadOptions, read_bytes

NAMES = [
    "time",
    "Date",
    "tag",
    "value",
    "quality",
    "x",
    "anomaly",
    "RECORD",
    "",
    "TOA5",
    "^.*$",
    "*",
]
CELLS = [
    *(
        "",
        " ",
        "1",
        "-2,5",
        "1.234",
        "1e999",
        "nan",
        "9" * 25,
        "5 °C",
        "Bad",
        "on",
        "auto",
        '"',
        "#",
    ),
    *("2026-10-25 02:30", "01/02/03", "31 Feb 2026", "9999-12-31T23:59:59-12:00", "18.00.00"),
    *("12:00 PM", "46095.5", "1773493200", "Total", "$RT_OFF$", "0x80", "٣"),
]
STARTS = [b"", b"\x1f\x8b", b"PAR1", b"PK\x03\x04", b"\x93NUMPY", b"\xff\xfe", b'{"a":', b"sep="]
OPTIONS = [ReadOptions(), ReadOptions(timezone="Europe/Berlin", date_order="dmy", decimal=",")]


@st.composite
def tables(draw):
    names = draw(st.lists(st.sampled_from(NAMES), min_size=1, max_size=5, unique=True))
    cell = st.sampled_from(CELLS) | st.text(max_size=3)
    usual = [draw(cell) for _ in names]
    rows = draw(st.lists(st.tuples(*(st.just(mostly) | cell for mostly in usual)), max_size=5))
    separator = draw(st.sampled_from(",;\t "))
    return "\n".join(separator.join(row) for row in [names, *rows]).encode()


@settings(max_examples=200)
@given(
    st.one_of(tables(), st.builds(bytes.__add__, st.sampled_from(STARTS), st.binary() | tables())),
    st.sampled_from(OPTIONS),
)
def test_any_content_gives_a_table_or_one_line(content, options):
    try:
        table = read_bytes(content, "data", options)
    except InputError as error:
        complaints = [str(error)]
    else:
        assert all(len(column) == table.rows for column in table.columns.values())
        assert table.times is None or sorted(table.times) == table.times.tolist()
        complaints = [text.complaint for text in table.text.values()]
    assert not any("\n" in complaint for complaint in complaints)
