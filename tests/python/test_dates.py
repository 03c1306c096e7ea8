"""DuckDB's functions of dates give DuckDB's values, and DateStyle holds wherever a date comes in."""

import datetime

import duckdb
import pytest


def words(*lines):
    return " ".join(lines).split()


TIMESTAMPS = [
    "2024-01-31 13:04:05.678901",
    "2024-12-30 00:00:00",
    "2021-01-03 23:59:59.5",
    "2000-02-29 12:00:00",
    "1969-12-31 23:59:59.9995",
    "1899-06-15 01:02:03",
    "0003-01-01 00:00:00",
]
FIELDS = words(
    "year month day hour minute second millisecond microsecond dayofmonth dayofweek weekday isodow dayofyear week",
    "weekofyear quarter decade century millennium era isoyear yearweek epoch epoch_ms epoch_us dayname monthname",
    "last_day",
)
OF_INTERVALS = words(
    "year month day hour minute second millisecond microsecond quarter decade epoch epoch_ms epoch_us",
)
UNITS = words(
    "microsecond millisecond second minute hour day week month quarter year decade century millennium isoyear",
)
SPECIFIERS = words(
    "a A b B c d -d f g G h H -H I -I j -j m -m M -M n p S -S u U V w W x X y Y z %",
)
WIDTHS = ["15 minutes", "7 hours", "1 day", "2 weeks", "1 month", "5 months", "1 year"]
PARSED = [
    ("2024-03-05 13:04:05.678", "%Y-%m-%d %H:%M:%S.%f"),
    ("5/3/24 1:04 pm", "%-d/%-m/%y %I:%M %p"),
    ("Tuesday, 05 March 2024", "%A, %d %B %Y"),
    ("mar 69", "%b %y"),
    ("2024 065", "%Y %j"),
    ("2025-01-1", "%G-%V-%u"),
    ("2024 10 3", "%Y %U %w"),
    ("13:04", "%H:%M"),
    ("2023-02-29", "%Y-%m-%d"),
    ("2024-03-05 x", "%Y-%m-%d"),
    ("é", "%Y"),
    ("", "%Y"),
]

CALLS = {
    "fields": [f"{name}({value})" for name in FIELDS for value in ["a", "a::date"]],
    "fields of intervals": [f"{name}(age(a, b))" for name in OF_INTERVALS],
    "date_diff": [f"date_diff('{unit}', a{cast}, b{cast})" for unit in UNITS for cast in ["", "::date"]],
    "strftime": [f"strftime(a, 'é%{letter}')" for letter in SPECIFIERS] + ["strftime('%d.%m.%Y', a::date)"],
    "strptime": [f"try_strptime('{text}', '{template}')" for text, template in PARSED],
    "time_bucket": [
        f"time_bucket(interval '{width}', {rest})"
        for width in WIDTHS
        for rest in ["a", "a::date", "a, b", "a, interval '1 day 5 minutes'"]
    ],
    "others": [
        "epoch_ms(a::time)",
        "isfinite(a)",
        "isfinite(epoch(a) * 'Infinity'::float8)",
        "datediff('day', a, b)",
        "epoch_ms(epoch_ms(a))",
        "make_timestamp(epoch_us(a))",
        "date_add(a, interval 1 month)",
        "a + to_days(3) + to_hours(4)",
        "try_cast(monthname(a) AS date)",
        "try_cast(a::text AS timestamp)",
        "epoch(strptime('2024-03-05 10:00 +05:30', '%Y-%m-%d %H:%M %z'))",
    ],
}


@pytest.mark.parametrize("topic", CALLS)
def test_gives_duckdbs_values(module_server, topic):
    values = ", ".join([*(f"(timestamp '{text}')" for text in TIMESTAMPS), "(NULL)"])
    query = f"""SELECT a, b, {", ".join(CALLS[topic])}
        FROM (VALUES {values}) one(a), (VALUES {values}) other(b) ORDER BY 1 NULLS LAST, 2 NULLS LAST"""
    ours = module_server.connect().execute(query).fetchall()
    theirs = duckdb.connect().sql(query).fetchall()
    differences = {
        call: (row[:2], value, expected)
        for row, their_row in zip(ours, theirs, strict=True)
        for call, value, expected in zip(CALLS[topic], row[2:], their_row[2:], strict=True)
        if value != (pytest.approx(expected, rel=1e-15) if isinstance(expected, float) else expected)
    }
    assert not differences


def test_instants_are_reckoned_in_the_sessions_zone_as_in_duckdb(module_server):
    calls = [
        "hour(a)",
        "last_day(a)",
        "strftime(a, '%c %z %Z')",
        "date_diff('day', timestamptz '2024-01-01 23:00', a)",
        "time_bucket(interval '1 day', a)",
        "time_bucket(interval '1 day', a, 'Asia/Tokyo')",
        "strptime('2024-07-01 10:00 CET', '%Y-%m-%d %H:%M %Z')",
    ]
    query = f"""SELECT {", ".join(f"{call}::text" for call in calls)}
        FROM (VALUES (timestamptz '2024-11-03 06:30+00'), (timestamptz '2024-04-01 01:30+00')) t(a) ORDER BY t.a"""
    answers = []
    for connection in module_server.connect(), duckdb.connect():
        connection.execute("SET TimeZone = 'America/New_York'")
        answers.append(connection.execute(query).fetchall())
    assert answers[0] == answers[1]


def test_the_order_of_a_date_holds_wherever_one_comes_in(server):
    february = datetime.date(2024, 2, 1)
    european = server.connect()
    european.execute("SET DateStyle = 'ISO, DMY'")
    european.execute("CREATE TABLE t (n int, d date)")
    european.execute("INSERT INTO t VALUES (1, '01/02/2024')")
    european.execute("INSERT INTO t VALUES (2, %s)", ["01/02/2024"])
    european.execute("PREPARE add(date) AS INSERT INTO t VALUES (3, $1)")
    european.execute("EXECUTE add('01/02/2024')")
    with european.cursor().copy("COPY t FROM STDIN") as copy:
        copy.write("4\t01/02/2024\n")
    european.execute("INSERT INTO t SELECT 5, s::date FROM (VALUES ('01/02/2024'), (NULL)) v(s) WHERE s > ''")
    european.execute("INSERT INTO t VALUES (6, try_cast('01/02/2024' AS date))")

    assert european.execute("SELECT d, count(*) FROM t GROUP BY d").fetchall() == [(february, 6)]
    assert european.info.parameter_status("DateStyle") == "ISO, DMY"


@pytest.mark.parametrize("test", ["d = '01/02/2024'", "d = date '01/02/2024' AND n = 1", "s::date = '2024-02-01'"])
def test_a_lookup_is_not_shared_between_orders(server, test):
    american, european = server.connect(), server.connect()
    european.execute("SET DateStyle = 'ISO, DMY'")
    american.execute("CREATE TABLE t AS SELECT 1 AS n, date '2024-02-01' AS d, '01/02/2024' AS s")
    american.execute("CREATE INDEX ON t (d, n) INCLUDE (s)")
    american.execute("CREATE INDEX ON t ((s::date)) INCLUDE (n)")
    for _ in range(2):
        assert american.execute(f"SELECT n FROM t WHERE {test}").fetchall() == []
        assert european.execute(f"SELECT n FROM t WHERE {test}").fetchall() == [(1,)]
