"""Aggregates and window functions give PostgreSQL's answers to awkward values, and DuckDB's functions DuckDB's."""

import duckdb
import pytest
from audit import Words, ask, auditing

# Each column has NULLs and equal values. Group 3 has only NULLs, and group 4 one row.
COLUMNS = {
    "g int": [1, 1, 1, 1, 1, 2, 2, 2, 2, 3, 3, 4],
    "i int": [10, 7, None, 5, 5, 5, -2147483648, 2047483647, 0, None, None, 2],
    "big bigint": [2**62 + 1, 2**62 + 2, None, 2**62 + 4, 2**62 + 4, -1, 0, 2**63 - 1, 3, None, None, 1],
    "d numeric(12,2)": [1.1, 2.25, None, -3, 1.1, 0, 1e9, 0.01, 7, None, None, 4],
    "f float8": [10, 7, None, 3, 5, 5, 5, 0.5, -2.25, None, None, 1],
    "odd float8": [1, "NaN", 2, 3, None, "Infinity", 4, 5, 6, None, None, "-Infinity"],
    "s text": ["b", "", None, "zoë 日本", "b", "a", "B", ",", "a", None, None, "x"],
    "b bytea": ["\\x00ff", "", None, "a", "a", "\\x5c", "b", None, "c", None, None, "d"],
    "ok boolean": [True, False, None, True, True, True, True, None, False, None, None, True],
    "day date": ["2024-01-31", "1999-12-31", None, "2024-01-31", *["2000-02-29"] * 5, None, None, "0001-01-01"],
    "span interval": [
        "1 year",
        "1 mon",
        None,
        "36:00",
        "-2 days",
        "1 day 0:0:1",
        "7 mons",
        "0",
        "0",
        None,
        None,
        "1:00",
    ],
    "l int[]": ["{1,NULL}", "{1,2}", None, "{}", "{1,2}", "{NULL}", "{3}", "{2,9}", "{3}", None, None, "{0}"],
    "k int": [1, 2, 0, -1, None, 3, 1, 1, -2, 1, 20, 1],
}
NUMBERS = ["i", "big", "d", "f", "odd"]
ALL = [*NUMBERS, "s", "day", "span", "l"]
SPREADS = ["var_samp", "var_pop", "variance", "stddev", "stddev_samp", "stddev_pop"]
TRENDS = ["corr", "covar_pop", "covar_samp"]
TRENDS += [f"regr_{name}" for name in ["avgx", "avgy", "count", "intercept", "r2", "slope", "sxx", "sxy", "syy"]]


def calls(names, arguments):
    return [f"{name}({argument})" for name in names for argument in arguments]


# The order of the rows does not show in these.
REDUCERS = {
    "counts": calls(["count"], [*ALL, "b", "ok", "NULL"]),
    "sums": calls(["sum", "avg"], [*NUMBERS, "span"]),
    "extremes": calls(["min", "max"], ALL),
    "bits": calls(["bit_and", "bit_or", "bit_xor"], ["i", "big"]) + calls(["bool_and", "bool_or", "every"], ["ok"]),
    "spreads": calls(SPREADS, NUMBERS),
    "trends": calls(TRENDS, ["f, n", "odd, k", "1, k", "k, 1"]),
}
COLLECTORS = [*calls(["array_agg"], ["i", "odd", "s", "span"]), *calls(["json_agg", "jsonb_agg"], ["d", "s", "l"])]
COLLECTORS += calls(["string_agg"], ["s, ','", "s, NULL", "s, k::text", "b, '\\x00'", "b, b"])
COLLECTORS += ["json_object_agg(k IS NULL, s)", "sum(f)", "avg(f)"]

FRAMES = [
    "",
    "PARTITION BY g",
    "ORDER BY n",
    "ORDER BY n ROWS 2 PRECEDING",
    "ORDER BY n DESC ROWS BETWEEN 1 FOLLOWING AND 2 FOLLOWING",
    "PARTITION BY g ORDER BY n ROWS BETWEEN 3 PRECEDING AND 1 PRECEDING",
    "ORDER BY n ROWS BETWEEN CURRENT ROW AND UNBOUNDED FOLLOWING",
    "ORDER BY n * n RANGE BETWEEN 16 PRECEDING AND 12 PRECEDING",
]
POOLS = {
    "number": Words("NULL", "0", "1", "2", "-1", "5", "2147483647", "k", "abs(k) + 1", "nullif(n, 0)"),
    "column": Words("i", "s", "span", "l"),
    "direction": Words("", "DESC", "NULLS FIRST", "DESC NULLS LAST"),
    "fraction": Words("0", "0.1", "0.5", "0.9", "1", "NULL::float8", "1.5", "-0.1", "'NaN'::float8", "g / 7.0"),
    "fractions": Words("ARRAY[0.9, NULL, 0.25]", "'{}'::float8[]", "ARRAY[0, 0.2, 0.4, 0.6, 1]", "ARRAY[2]"),
    "hypothetical": Words("rank", "dense_rank", "percent_rank", "cume_dist"),
}


def table():
    def literal(value, ty):
        return f"NULL::{ty}" if value is None else f"'{value}'::{ty}"

    columns = [[literal(value, name.split()[1]) for value in values] for name, values in COLUMNS.items()]
    rows = ", ".join(f"({n}, {', '.join(row)})" for n, row in enumerate(zip(*columns, strict=True)))
    return f"CREATE TABLE t AS SELECT * FROM (VALUES {rows}) v(n, {', '.join(name.split()[0] for name in COLUMNS)})"


def listed(calls, suffix=""):
    """A select list, without the last digits that depend on how rows are added up or on a quotient's scale."""

    def item(call):
        if call.split("(")[0] in SPREADS + TRENDS:
            return f"({call} {suffix})::real::float8"
        return f"round({call} {suffix})" if call.startswith("avg") and "big" in call else f"{call} {suffix}"

    return ", ".join(map(item, calls))


@pytest.fixture(scope="module")
def audit(module_server):
    with auditing(module_server, POOLS) as audit:
        audit.both(table())
        yield audit


def check_groups(audit, select_list):
    audit.check_queries(
        f"SELECT {select_list} FROM t",
        f"SELECT {select_list} FROM t WHERE n < 0",
        f"SELECT {select_list} FROM t GROUP BY g ORDER BY g",
    )


@pytest.mark.parametrize("kind", REDUCERS)
def test_groups(audit, kind):
    check_groups(audit, listed(REDUCERS[kind]))
    check_groups(audit, listed(REDUCERS[kind], "FILTER (WHERE ok)"))
    check_groups(audit, listed(call.replace("(", "(DISTINCT ") for call in REDUCERS[kind]))
    check_groups(audit, listed(f"{call[:-1]} ORDER BY k)" for call in REDUCERS[kind]))


@pytest.mark.parametrize("kind", REDUCERS)
def test_frames(audit, kind):
    for frame in FRAMES:
        select_list = listed(REDUCERS[kind], "OVER w") + ", " + listed(REDUCERS[kind][:9], "FILTER (WHERE ok) OVER w")
        audit.check_queries(f"SELECT {select_list} FROM t WINDOW w AS ({frame}) ORDER BY n")


@pytest.mark.parametrize("call", COLLECTORS)
def test_collectors(audit, call):
    arguments = call[call.index("(") + 1 : -1]
    keys = [key for key in arguments.split(", ") if key != "NULL" and not key.startswith("'")]
    distinct = call.replace("(", "(DISTINCT ")
    check_groups(audit, f"{call[:-1]} ORDER BY k DESC, n), {call[:-1]} ORDER BY n) FILTER (WHERE ok)")
    check_groups(audit, f"{distinct}, {distinct[:-1]} ORDER BY {', '.join(keys)} DESC)")
    check_groups(audit, distinct)
    audit.check_queries(
        f"SELECT {distinct[:-1]} ORDER BY n) FROM t", f"SELECT {call} FROM (SELECT * FROM t ORDER BY -n) s"
    )
    windows = [f"{call} OVER ({frame})" for frame in FRAMES if "ORDER BY" in frame]
    audit.check_queries(f"SELECT {', '.join(windows)} FROM t ORDER BY n")


BY_GROUP = "FROM t GROUP BY g ORDER BY g"
QUERIES = [
    *(
        f"SELECT percentile_{kind}({fraction}) WITHIN GROUP (ORDER BY {column} {{direction}}) {BY_GROUP}"
        for kind, columns in [("cont", ["i", "odd", "span"]), ("disc", ["d", "s", "span"])]
        for column in columns
        for fraction in ["{fraction}", "{fractions}"]
    ),
    "SELECT percentile_cont({fraction}) WITHIN GROUP (ORDER BY f) FILTER (WHERE ok) FROM t GROUP BY g ORDER BY g",
    "SELECT percentile_disc(0.5) WITHIN GROUP (ORDER BY l), percentile_disc(0.5) WITHIN GROUP (ORDER BY b) FROM t",
    "SELECT percentile_cont(0.9) WITHIN GROUP (ORDER BY n)::text FROM generate_series(1, 10) n",
    "SELECT percentile_cont(0.5) WITHIN GROUP (ORDER BY s) FROM t",
    "SELECT percentile_cont(f) WITHIN GROUP (ORDER BY i) FROM t",
    "SELECT percentile_cont(0.5) WITHIN GROUP (ORDER BY i) OVER () FROM t",
    "SELECT sum() WITHIN GROUP (ORDER BY i) FROM t",
    f"SELECT mode() WITHIN GROUP (ORDER BY {{column}} {{direction}}) {BY_GROUP}",
    f"SELECT {{hypothetical}}(5) WITHIN GROUP (ORDER BY i {{direction}}) {BY_GROUP}",
    f"SELECT {{hypothetical}}(NULL, 'b') WITHIN GROUP (ORDER BY i {{direction}}, s) FILTER (WHERE n > 0) {BY_GROUP}",
    f"SELECT {{hypothetical}}(g, '1 day') WITHIN GROUP (ORDER BY k, span DESC) {BY_GROUP}",
    "SELECT {hypothetical}(1) WITHIN GROUP (ORDER BY f) FROM t WHERE n < 0",
    "SELECT rank(k) WITHIN GROUP (ORDER BY i) FROM t",
    "SELECT rank(1, 2) WITHIN GROUP (ORDER BY i) FROM t",
    "SELECT lag({column}, {number}) OVER (ORDER BY n) FROM t ORDER BY n",
    (
        "SELECT lead(i, {number}, k) OVER w, lead(s, {number}, 'none') OVER w"
        " FROM t WINDOW w AS (PARTITION BY g ORDER BY n) ORDER BY n"
    ),
    "SELECT lag(i, 1, 0.5) OVER (ORDER BY n), lag(NULL::int) OVER (), lead('a'::text, 0) OVER () FROM t ORDER BY n",
    "SELECT ntile({number}) OVER (ORDER BY n) FROM t ORDER BY n",
    "SELECT ntile({number}) OVER (PARTITION BY g ORDER BY n DESC) FROM t ORDER BY n",
    *(f"SELECT nth_value(s, {{number}}) OVER ({frame}) FROM t ORDER BY n" for frame in FRAMES[2:]),
    *(
        f"SELECT first_value({{column}}) OVER w, last_value(f) OVER w FROM t WINDOW w AS ({frame}) ORDER BY n"
        for frame in FRAMES[2:]
    ),
    "SELECT lag(i) FILTER (WHERE ok) OVER (ORDER BY n) FROM t",
    "SELECT row_number() FILTER (WHERE ok) OVER () FROM t",
    "SELECT lag(DISTINCT i) OVER (ORDER BY n) FROM t",
    "SELECT array_agg(i ORDER BY n) OVER () FROM t",
    "SELECT lag(i, 1.5) OVER () FROM t",
    "SELECT abs(i) OVER () FROM t",
    "SELECT nothing(i) OVER () FROM t",
    "SELECT sum(s), avg(day) FROM t",
    "SELECT sum(sum(i)) FROM t",
    "SELECT sum(i) FILTER (WHERE sum(i) > 0) FROM t",
    "SELECT sum(rank() OVER ()) FROM t",
    "SELECT lag(rank() OVER ()) OVER () FROM t",
    "SELECT sum(generate_series(1, 2)) FROM t",
    f"SELECT sum(10 / k) FILTER (WHERE k <> 0) {BY_GROUP}",
    f"SELECT string_agg((10 / k)::text, '' ORDER BY n) FILTER (WHERE k <> 0) {BY_GROUP}",
    "SELECT sum(10 / k) FILTER (WHERE k <> 0) OVER (ORDER BY n) FROM t ORDER BY n",
    "SELECT (SELECT regr_count(i, k) FROM t u WHERE u.n < t.k) FROM t ORDER BY n",
    "SELECT (SELECT avg(span) FROM t u WHERE u.n < t.k) FROM t ORDER BY n",
    "SELECT sum(x ORDER BY n), sum(x ORDER BY abs(x) DESC) FROM (VALUES (1, 1e16::float8), (2, 1), (3, -1e16)) v(n, x)",
    "SELECT stddev(x) FROM (VALUES (1e308::float8), (-1e308)) v(x)",
    "SELECT var_samp(1e9::float8 + n), var_pop(n * 1e25), stddev(0.1) FROM generate_series(1, 1000) n",
    "SELECT avg(n * interval '1 hour'), avg(interval '1 year') FROM generate_series(1, 20000) n",
    "SELECT sum(x) = '3 days', count(DISTINCT x) FROM unnest('{1 day,24:00,1 day}'::interval[]) x",
    "SELECT avg(DISTINCT x) = '1 day' FROM unnest('{1 day,24:00,1 day}'::interval[]) x",
    (
        "SELECT n % 1000, sum(n), var_pop(n), avg(n * interval '1 s')"
        " FROM generate_series(1, 30000) n GROUP BY 1 ORDER BY 1 LIMIT 3"
    ),
]


@pytest.mark.parametrize("number", range(len(QUERIES)))
def test_query(audit, number):
    audit.check_queries(QUERIES[number])


DUCKDB_AGGREGATES = [
    *calls(["arg_min", "arg_max", "min_by", "max_by"], ["s, n", "d, -n", "n, s || n::text"]),
    *calls(["count_if"], ["ok", "i > 5"]),
    *calls(["median"], ["i", "f", "s", "day"]),
    *calls(["quantile_disc"], ["i, 0.3", "s, 0.75"]),
    *calls(["quantile_cont"], ["f, 0.25", "day, 0.5"]),
    "count()",
    "mode(g > 0)",
    "approx_count_distinct(ok)",
    "approx_count_distinct(g::float8)",
    "count(DISTINCT i)",
    "sum(DISTINCT d)",
    "var_pop(DISTINCT g)",
]
DUCKDB_WINDOWS = [
    *calls(["lag", "lead"], ["s IGNORE NULLS", "i, 2, -1 IGNORE NULLS", "i, 0 IGNORE NULLS", "i RESPECT NULLS"]),
    *calls(["first_value", "last_value", "first", "last"], ["s IGNORE NULLS", "i"]),
    "nth_value(i, 2 IGNORE NULLS)",
    "any_value(s)",
]
DUCKDB_QUERIES = [
    f"SELECT {', '.join(DUCKDB_AGGREGATES)} {BY_GROUP}",
    f"SELECT {', '.join(DUCKDB_AGGREGATES)} FROM t WHERE n < 0",
    f"SELECT {listed(DUCKDB_AGGREGATES, 'FILTER (WHERE k > 0)')} {BY_GROUP}",
    f"SELECT {', '.join(calls(['first', 'last', 'any_value'], ['s ORDER BY n', 'i ORDER BY k, n']))} {BY_GROUP}",
    f"SELECT list(DISTINCT i ORDER BY i DESC NULLS LAST), string_agg(s ORDER BY n) {BY_GROUP}",
    f"SELECT arg_max(i, n, 2), arg_min(i, n, 9), quantile_disc(i, ARRAY[0.1, 0.9]), median(DISTINCT i) {BY_GROUP}",
    *(
        f"SELECT {listed(DUCKDB_AGGREGATES + DUCKDB_WINDOWS, 'OVER w')} FROM t WINDOW w AS ({frame}) ORDER BY n"
        for frame in FRAMES[2:]
    ),
]


@pytest.mark.parametrize("number", range(len(DUCKDB_QUERIES)))
def test_duckdb(audit, number):
    def comparable(rows):
        return [[pytest.approx(value) if isinstance(value, float) else value for value in row] for row in rows]

    query = DUCKDB_QUERIES[number]
    theirs = duckdb.connect().execute(table().replace("'{", "'[").replace("}'", "]'")).execute(query).fetchall()
    assert [list(row) for row in audit.ours.execute(query).fetchall()] == comparable(theirs)


@pytest.mark.parametrize(
    "call",
    [
        "sum(i) RESPECT NULLS",
        "rank() IGNORE NULLS OVER ()",
        "json_object_agg(n, s) IGNORE NULLS",
        "approx_median(DISTINCT f)",
        "first(s) FILTER (WHERE ok) OVER ()",
    ],
)
def test_a_flag_that_is_not_obeyed_is_refused(audit, call):
    assert ask(audit.ours, f"SELECT {call} FROM t").sqlstate == "0A000"


@pytest.mark.parametrize("zone", ["America/New_York", "Australia/Lord_Howe"])
def test_frames_of_days_across_changes_of_the_clocks(audit, zone):
    audit.both(f"SET timezone = '{zone}'")
    # Every 50 minutes around each change in either zone, and two rows without a time.
    days = "(VALUES ('2024-03-09'), ('2024-04-05'), ('2024-10-04'), ('2024-11-02'), (NULL)) d(day)"
    rows = f"SELECT day::timestamptz + n * interval '50 minutes', n FROM {days}, generate_series(0, 90) s(n)"
    calls = [
        "count(*)",
        "sum(n) FILTER (WHERE n % 7 = 0)",
        "avg(n::float8)",
        "min(n)",
        "first_value(at)",
        "nth_value(at, 2)",
        "rank()",
    ]
    frames = [
        "at RANGE '1 day' PRECEDING",
        "at DESC RANGE BETWEEN '1 day' PRECEDING AND '2 hours' FOLLOWING",
        "at NULLS FIRST RANGE BETWEEN '23 hours' FOLLOWING AND '1 day' FOLLOWING",
        "at RANGE BETWEEN '1 month' PRECEDING AND '1 day' PRECEDING",
        "at DESC NULLS LAST RANGE BETWEEN '1 day' FOLLOWING AND UNBOUNDED FOLLOWING",
    ]
    items = ", ".join(f"{call} OVER w" for call in calls)
    source = f"({rows} WHERE day IS NOT NULL OR n < 2) t(at, n)"
    try:
        audit.check_queries(
            *(f"SELECT {items} FROM {source} WINDOW w AS (ORDER BY {frame}) ORDER BY at, n" for frame in frames)
        )
    finally:
        audit.both("SET timezone = 'UTC'")
