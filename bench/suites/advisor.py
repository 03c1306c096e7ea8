"""The advisor: run a workload with no index, apply its advice unedited, and run it again."""

from pathlib import Path

from bench.context import Bench
from bench.data import Data
from bench.duck import Duck
from bench.measure import Timing, check_agreement
from bench.report import Result, show
from bench.server import index_name
from bench.suites import tpch

# A web shop's click log, which has nothing in common with TPC-H.
WEB_QUERIES = {
    "history": "SELECT seen_at, url FROM clicks WHERE visitor = 417 ORDER BY seen_at DESC LIMIT 20",
    "session": "SELECT * FROM clicks WHERE token = md5('1234')",
    "hour": """SELECT status, count(*) FROM clicks
        WHERE seen_at >= TIMESTAMP '2024-06-01 10:00:00' AND seen_at < TIMESTAMP '2024-06-01 11:00:00'
        GROUP BY status""",
    "countries": "SELECT country, sum(millis) FROM clicks JOIN visitors ON visitor = id GROUP BY country",
    "account": "SELECT id, country FROM visitors WHERE email = 'visitor99@example.com'",
    "errors": "SELECT count(*) FROM clicks WHERE url LIKE '/item/77%' AND status = 500",
}


def web_lake(data: Data) -> Path:
    clicks, visitors = int(1_000_000 * data.scale), int(50_000 * data.scale)
    tables = {
        "clicks": f"""SELECT (hash(i) % {visitors})::BIGINT AS visitor, md5((i // 5)::VARCHAR) AS token,
            TIMESTAMP '2024-01-01' + to_seconds((hash(i, 1) % 31536000)::BIGINT) AS seen_at,
            '/item/' || hash(i, 2) % 100000 AS url, if(hash(i, 3) % 50 = 0, 500, 200) AS status,
            (hash(i, 4) % 900)::INTEGER AS millis FROM range({clicks}) t(i) ORDER BY hash(i, 5)""",
        "visitors": f"""SELECT i AS id, 'visitor' || i || '@example.com' AS email, 'C' || hash(i) % 40 AS country
            FROM range({visitors}) t(i) ORDER BY hash(i, 1)""",
    }

    def make(lake: Path) -> None:
        for name, query in tables.items():
            (lake / name).mkdir()
            Duck(data, {}).sql(f"COPY ({query}) TO '{lake / name}/{name}.parquet'")

    return data.kept("web", make)


def advise(bench: Bench, name: str, lake: Path, queries: list[str], target: float | None) -> dict[str, Timing]:
    """Reports each recommended index and the total, and gives the timings with the advice applied."""
    report = bench.report
    with bench.serve(lake, "advisor", fresh=True) as server:
        before = {query: bench.time(server, [query] * 3) for query in queries}
        bench.timings.setdefault("off", {}).update(before)
        rows = server.sql("RECOMMEND INDEXES")
        advice = [
            dict(zip((column.name for column in server.cursor.description or []), row, strict=True)) for row in rows
        ]
        builds = [server.build(item["statement"]) for item in advice]
        after = {query: bench.time(server, [query] * 3) for query in queries}
        used = {query: server.indexes_used(query) for query in queries}
        sizes = server.index_sizes()
    for query in queries:
        check_agreement(after[query], before[query], "the run with no index")
    for item, build in zip(advice, builds, strict=True):
        index = index_name(build.statement)
        served = [query for query in queries if index in used[query]]
        gain = sum(before[q].seconds for q in served) / sum(after[q].seconds for q in served) if served else None
        note = (
            f"estimated {show(float(item['estimated_speedup']), 'x')}; {show(sizes[index], 'bytes')}, estimated "
            f"{show(item['estimated_size_bytes'], 'bytes')}; built in {show(build.seconds, 's')}; "
            f"serves {len(served)} queries; `{build.statement}`"
        )
        report.add(Result(f"{name}: {index}", gain, note=note))
    ours, theirs = (sum(timing.seconds for timing in timings.values()) for timings in (after, before))
    report.ratio(f"{name} as advised", ours, "no index", theirs, target, f"{len(queries)} queries")
    return after


def run(bench: Bench) -> None:
    """RECOMMEND INDEXES applied unedited, on TPC-H and on a click log"""
    with bench.report.case("Click log"):
        advise(bench, "Click log", web_lake(bench.data), list(WEB_QUERIES.values()), None)
    queries = list(tpch.queries(bench).values())
    advised = sum(timing.seconds for timing in advise(bench, "TPC-H", bench.data.tpch(), queries, 2).values())
    with tpch.indexed_server(bench) as server:
        chosen = sum(tpch.time_once(bench, "on", server, query).seconds for query in queries)
    bench.report.ratio("TPC-H as advised", advised, "sql/tpch-indexes.sql", chosen, 1 / 1.25)
