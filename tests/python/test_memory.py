"""Work that is larger than `--memory-limit` finishes with DuckDB's answer or fails with 53200, and the server lives.

Each server runs under a limit of the system's, which ends it if it takes gigabytes. `bench/` measures the peaks.
"""

import gzip
import resource
from concurrent.futures import ThreadPoolExecutor

import duckdb
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from conftest import Server
from psycopg import errors

ROWS = 60_000
# Most of this is stacks and address space that the allocator has set aside, and is never touched.
PROCESS_LIMIT = 2500 << 20
JOIN = "SELECT count(*), max(a.s), sum(b.g) FROM t a JOIN t b ON a.s = b.s"

HEAVY = [
    JOIN,
    "SELECT count(*), count(a.s), count(b.s) FROM t a FULL JOIN t b ON a.k = b.k + 5 AND a.g < b.g",
    "SELECT count(*) FROM t WHERE s NOT IN (SELECT s FROM t WHERE g > 3)",
    "SELECT g, count(DISTINCT s), count(DISTINCT k), sum(id) FROM t GROUP BY g ORDER BY g",
    "SELECT id, s FROM t ORDER BY s, id LIMIT 3 OFFSET 50000",
    "SELECT id, s FROM t ORDER BY k, id LIMIT 10",
    "SELECT id, s FROM t ORDER BY k, id LIMIT 100",
    "SELECT max(s), sum(n) FROM (SELECT s, sum(id) OVER (PARTITION BY g) AS n FROM t) w",
]

FRUGAL = [
    *(
        f"SELECT a.id, b.id, b.s FROM few a {kind} JOIN few b ON {keys} ORDER BY 1, 2"
        for kind in ["INNER", "LEFT", "RIGHT", "FULL"]
        for keys in ["a.k = b.k + 1 AND a.g < b.g", "a.f = -b.f AND a.s = b.s"]
    ),
    "SELECT count(*), sum(b.id) FROM few a JOIN few b ON a.k IS NOT DISTINCT FROM b.k",
    "SELECT count(*), sum(b.id) FROM few a JOIN few b ON a.id * 0 = b.id - b.id % 3",
    "SELECT id FROM few a WHERE NOT EXISTS (SELECT 1 FROM few b WHERE b.k = a.id AND b.g > a.g) ORDER BY 1",
    *(
        f"SELECT id FROM few WHERE k NOT IN (SELECT k FROM few WHERE {rows}) ORDER BY 1"
        for rows in ["id = 1", "k > 100", "id > 500", "id * id < 0"]
    ),
    "SELECT id, k IN (SELECT id * 3 FROM few) FROM few ORDER BY 1",
    "SELECT k FROM few EXCEPT SELECT id * 2 FROM few ORDER BY 1",
    "SELECT count(DISTINCT s), count(DISTINCT f), sum(DISTINCT k) FILTER (WHERE g > 2), count(*) FROM few",
    "SELECT count(DISTINCT s), count(DISTINCT k) FROM few WHERE id * id < 0",
    "SELECT f, count(DISTINCT g), count(DISTINCT k), median(id) FROM few GROUP BY 1 ORDER BY 1",
    "SELECT g, array_agg(id ORDER BY s DESC, id), count(DISTINCT s) FROM few GROUP BY 1 ORDER BY 1",
    "SELECT id, s FROM few ORDER BY k DESC NULLS FIRST, s, id LIMIT 300 OFFSET 200",
    "SELECT id, s, sum(k) OVER (PARTITION BY g), ntile(3) OVER (PARTITION BY g ORDER BY id) FROM few ORDER BY 1",
    "SELECT id, count(*) FILTER (WHERE k IS NULL) OVER (PARTITION BY f), count(*) OVER () FROM few ORDER BY 1",
]

LONG_TEXT = "(SELECT repeat('x', 200000) || max(n) AS s FROM range(10) r(n)) long"
LONG_ARRAY = "(SELECT array_agg(n) FROM range(25000) r(n))"
LONG_FIRST = "(SELECT n, repeat('x', 200000 * (n = 0)::int) AS s FROM range(1000) r(n)) t"
# As one batch, most of these would take many times the limit.
WIDE = {
    f"SELECT max(cardinality(a)) FROM (SELECT n, {LONG_ARRAY} AS a FROM range(1000) r(n) OFFSET 1) t": 25_000,
    f"SELECT max(c) FROM (SELECT count({LONG_ARRAY}) OVER (ORDER BY n) AS c FROM range(1000) r(n)) w": 1000,
    f"SELECT count(CASE WHEN id % 50 > 0 THEN {LONG_ARRAY} END) FROM few": 588,
    f"SELECT sum(octet_length(f)) FROM (SELECT first_value(s) OVER (ORDER BY n) AS f FROM {LONG_FIRST}) w": 2 * 10**8,
    "SELECT sum(a[n]) FROM (SELECT n, array_agg(n) OVER (ORDER BY n) AS a FROM range(1, 5001) r(n)) w": 2500 * 5001,
    f"SELECT max(octet_length(s || n)) FROM {LONG_TEXT}, range(1000) r(n)": 200_004,
    "SELECT max(octet_length(s || id)) FROM 'dictionary.parquet'": 200_003,
    "SELECT max(octet_length(s)) FROM 'long_lines.csv.gz'": 200_000,
}

DOUBLING = "WITH RECURSIVE r(n, v) AS (SELECT 1, {} UNION ALL SELECT n + 1, v || v FROM r WHERE n < 40) TABLE r"
HOPELESS = {
    "a window's copies": ("SELECT array_agg(k) OVER () FROM range(30000) r(k)", "window"),
    "a window's first value": (
        f"SELECT last_value(s) OVER (ORDER BY -n ROWS BETWEEN CURRENT ROW AND UNBOUNDED FOLLOWING) FROM {LONG_FIRST}",
        "window",
    ),
    "a window's constant": (f"SELECT count({LONG_ARRAY}) OVER () FROM range(20000)", "window"),
    "one value for every lag": (
        "SELECT lag(a, n::int) OVER (ORDER BY n) FROM "
        "(SELECT n * (n < 20000)::int AS n, array_agg(n) AS a FROM range(50000) r(n) GROUP BY 1) t",
        "window",
    ),
    "a doubling text": (f"SELECT max(octet_length(v)) FROM ({DOUBLING.format('chr(120)')}) d", "shorter|recursion"),
    "a doubling array": (f"SELECT max(cardinality(v)) FROM ({DOUBLING.format('ARRAY[1]')}) d", "shorter|recursion"),
    "one large group": ("SELECT array_agg(n) FROM range(1000000000) r(n)", "group"),
    "a long list": (f"SELECT 1 IN ({'1,' * 2_000_000}1)", "COPY"),
    "a huge page": ("SELECT max(s) FROM 'page.parquet'", "smaller row groups"),
}


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lake")
    columns = """n AS id, nullif(n * 7919 % {0}, 1 + n % 50) AS k, n % 7 AS g,
        repeat('long text ', 30) || n * 31 % ({0} * 2 // 3) AS s, (n % 5 - 2) * (n % 3)::double AS f"""
    with duckdb.connect() as duck:
        for name, rows in [("t", ROWS), ("few", 600)]:
            holes = "REPLACE (CASE WHEN id % 97 > 0 THEN k END AS k)"
            query = f"SELECT * {holes} FROM (SELECT {columns.format(rows)} FROM range({rows}) r(n))"
            duck.execute(f"COPY ({query}) TO '{folder}/{name}.parquet'")
    texts = pa.DictionaryArray.from_arrays([0] * 1000, ["x" * 200_000])
    pq.write_table(pa.table({"id": range(1000), "s": texts}), folder / "dictionary.parquet", store_schema=False)
    pq.write_table(
        pa.table({"s": ["x" * (100 << 20)]}),
        folder / "page.parquet",
        compression="zstd",
        use_dictionary=False,
        write_statistics=False,
    )
    with gzip.open(folder / "long_lines.csv.gz", "wt", compresslevel=1) as file:
        file.writelines(["n,s\n", *["1," + "x" * 200_000 + "\n"] * 20])
    return folder


@pytest.fixture(scope="module")
def expected(files):
    with duckdb.connect() as duck:
        for name in ["t", "few"]:
            duck.execute(f"CREATE VIEW {name} AS FROM '{files}/{name}.parquet'")
        yield lambda query: duck.execute(query).fetchall()


@pytest.fixture(scope="module")
def small(files):
    server = Server(files, "--memory-limit", "16MB", "--threads", 2)
    if hasattr(resource, "prlimit"):
        resource.prlimit(server.process.pid, resource.RLIMIT_DATA, (PROCESS_LIMIT, PROCESS_LIMIT))
    for name in ["t", "few"]:
        server.sql(f"CREATE VIEW {name} AS SELECT * FROM '{name}.parquet'")
    yield server
    server.stop()


@pytest.mark.parametrize("query", HEAVY)
def test_work_past_the_limit_finishes(small, expected, query):
    assert small.sql(query) == expected(query)


@pytest.mark.parametrize("query", FRUGAL)
def test_a_frugal_plan_gives_the_same_rows(small, expected, query):
    with small.connect() as connection:
        connection.execute("SET hyperspace.planner.frugalMemory = '8kB'; SET datafusion.execution.batch_size = 50")
        assert any("Frugal" in line for (line,) in connection.execute(f"EXPLAIN {query}"))
        assert connection.execute(query).fetchall() == expected(query)


def test_writes_and_cursors_start_again_too(small, expected):
    with small.connect() as connection:
        connection.execute(f"CREATE TABLE joined AS {JOIN}")
        assert connection.execute("TABLE joined").fetchall() == expected(JOIN)
        connection.execute(f"DECLARE c CURSOR WITH HOLD FOR {JOIN}")
        assert connection.execute("FETCH ALL FROM c").fetchall() == expected(JOIN)


def test_heavy_queries_at_once_are_right_or_refused(small, expected):
    with ThreadPoolExecutor(3) as threads:
        outcomes = [threads.submit(small.sql, JOIN) for _ in range(3)]
    finished = [own.result() for own in outcomes if not isinstance(own.exception(), errors.OutOfMemory)]
    assert finished
    assert finished == [expected(JOIN)] * len(finished)


@pytest.mark.parametrize("query", WIDE)
def test_long_values_are_worked_on_a_few_at_a_time(small, query):
    assert small.sql(query) == [(WIDE[query],)]


@pytest.mark.parametrize("frame", ["UNBOUNDED PRECEDING", "200 PRECEDING", "BETWEEN 150 PRECEDING AND 90 FOLLOWING"])
@pytest.mark.parametrize("call", ["array_agg(k)", "array_agg(s) FILTER (WHERE g > 0)", "first_value(repeat(s, 4))"])
def test_long_results_of_windows_are_right(small, expected, call, frame):
    query = f"SELECT {call} OVER (ORDER BY id ROWS {frame}) FROM few WHERE id < 300 ORDER BY id"
    assert small.sql(query) == expected(query)


@pytest.mark.parametrize("case", HOPELESS)
def test_what_cannot_fit_is_refused_with_a_hint(small, case):
    query, hint = HOPELESS[case]
    with small.connect() as connection:
        with pytest.raises(errors.OutOfMemory, match=f"HINT: .*({hint})"):
            connection.execute(query)
        assert connection.execute("SELECT count(*) FROM few").fetchall() == [(600,)]


def test_cursors_are_refused_before_they_starve_others(small):
    with small.connect() as hoarder:
        with pytest.raises(errors.OutOfMemory):
            for number in range(500):
                hoarder.execute(f"DECLARE c{number} CURSOR WITH HOLD FOR TABLE t; FETCH 1 FROM c{number}")
        assert small.sql("SELECT sum(id) FROM few") == [(599 * 300,)]
        hoarder.execute("CLOSE ALL")


def test_a_copy_to_many_partitions_keeps_each_one_whole_and_in_order(small, files):
    query = "SELECT n, n % 100 AS p, 'row ' || n AS s FROM range(30000) r(n) ORDER BY n"
    small.sql(f"COPY ({query}) TO 'parts' (PARTITION_BY (p))")
    for partition in range(100):
        [file] = (files / "parts" / f"p={partition}").iterdir()
        rows = [{"n": n, "s": f"row {n}"} for n in range(partition, 30000, 100)]
        assert pq.ParquetFile(file).read().to_pylist() == rows


def test_an_index_of_many_columns_is_built(small, files):
    pq.write_table(pa.table({f"c{n}": range(n, n + 100) for n in range(1000)}), files / "columns.parquet")
    small.sql("CREATE INDEX wide ON 'columns.parquet' (c0) INCLUDE (*)")
    query = "SELECT c1, c999 FROM 'columns.parquet' WHERE c0 = 7"
    assert small.sql(query) == [(8, 1006)]
    assert any("wide" in line for (line,) in small.sql(f"EXPLAIN {query}"))
