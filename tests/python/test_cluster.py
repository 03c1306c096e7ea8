"""Queries and builds on a cluster give what the server gives alone, and really run on the workers."""

import re
from contextlib import ExitStack

import psycopg
import pytest

from cluster import Client, Cluster, add_sales

JOIN = "SELECT kind, count(*), sum(price) FROM sales JOIN items USING (item) GROUP BY kind"
INDEXES = [
    "CREATE INDEX by_item ON sales (item) INCLUDE (price, id) WITH (buckets = 6)",
    "CREATE INDEX items_by_item ON items (item) INCLUDE (kind)",
]
QUERIES = [
    "SELECT * FROM sales",
    "SELECT * FROM items WHERE kind <> 'kind 3'",
    "SELECT id, upper(note), price * 2, input_file_name() FROM sales WHERE shop = 3 AND note LIKE '%a%'",
    "SELECT count(item), sum(price), avg(id), min(note), count(DISTINCT shop) FROM sales",
    "SELECT item, count(*), sum(price), max(id) FROM sales GROUP BY item",
    "SELECT shop, item % 3, count(*) FROM sales GROUP BY ROLLUP (1, 2)",
    "SELECT shop, array_agg(id ORDER BY note DESC) FROM sales WHERE id < 300 GROUP BY shop",
    "SELECT DISTINCT item FROM sales",
    "SELECT item, id FROM sales ORDER BY item DESC, id",
    "SELECT item, id FROM sales ORDER BY item, id LIMIT 10 OFFSET 5",
    "SELECT id, rank() OVER (PARTITION BY item ORDER BY price) FROM sales",
    "SELECT id FROM sales WHERE price > (SELECT avg(price) FROM sales WHERE shop = 1)",
    "SELECT item FROM sales WHERE shop = 1 UNION ALL SELECT item FROM items",
    "SELECT item, count(*) FROM sales GROUP BY 1 UNION ALL SELECT item, count(*) FROM items GROUP BY 1",
    "SELECT item FROM sales EXCEPT SELECT item FROM items",
    JOIN,
    *(f"SELECT id, kind FROM sales {side} JOIN items USING (item)" for side in ["LEFT", "RIGHT", "FULL"]),
    "SELECT id, kind FROM sales s LEFT JOIN items i ON s.item = i.item AND s.id < i.item",
    "SELECT item FROM items i WHERE EXISTS (SELECT FROM sales s WHERE s.item = i.item AND price > 900)",
    "SELECT item FROM items i WHERE NOT EXISTS (SELECT FROM sales s WHERE s.item = i.item)",
    "SELECT item FROM items WHERE item NOT IN (SELECT item FROM sales WHERE id < 6000)",
    "SELECT item FROM items WHERE item NOT IN (SELECT item FROM sales WHERE item > 900)",
    "SELECT id, i.item FROM sales s JOIN items i ON s.id < i.item - 490 WHERE i.item < 510",
    "SELECT i.item, id FROM items i LEFT JOIN sales s ON s.id < i.item - 505 WHERE i.item < 510",
    "SELECT id, word FROM sales JOIN (VALUES (1, 'one'), (2, 'two')) AS v(shop, word) USING (shop)",
    "SELECT id FROM sales JOIN (SELECT item FROM items ORDER BY item LIMIT 9) AS few USING (item)",
]


@pytest.fixture(scope="module", params=["files", "indexes", "changed files"])
def shared(request, tmp_path_factory):
    """Two workers. With changed files there are three, and the index has two runs, dead rows and a file to add."""
    with ExitStack() as stack:
        changed = request.param == "changed files"
        cluster = Cluster(stack, tmp_path_factory.mktemp("lake"), [{}] * (3 if changed else 2))
        for statement in INDEXES * (request.param != "files"):
            cluster.client.sql(statement)
        if changed:
            add_sales(cluster.server, 4)
            cluster.client.sql("REFRESH INDEX by_item INCREMENTAL")
            add_sales(cluster.server, 100, rows=500)
            (cluster.lake / "sales/1.parquet").unlink()
            cluster.client.sql("REFRESH INDEX by_item QUICK")
        yield cluster


@pytest.fixture
def cluster(lake):
    with ExitStack() as stack:
        yield Cluster(stack, lake)


@pytest.mark.parametrize("query", QUERIES)
def test_answers_are_the_servers_own(shared, query):
    client, before = Client(shared.server), sum(shared.started())
    client.agrees(query)
    assert client.warnings == []
    assert sum(shared.started()) > before


@pytest.mark.parametrize(
    "setting",
    [
        "datafusion.optimizer.hash_join_single_partition_threshold = 0",
        "datafusion.optimizer.prefer_hash_join = off",
        "datafusion.execution.parquet.pushdown_filters = on",
    ],
)
def test_other_plans_agree_too(shared, setting):
    client = Client(shared.server)
    client.sql(f"SET {setting}")
    client.agrees("SELECT id, kind FROM sales FULL JOIN items USING (item)")
    client.agrees("SELECT id, kind FROM sales JOIN items USING (item) WHERE shop = 2")
    assert client.warnings == []


def test_an_indexed_join_shuffles_no_input_row(cluster):
    client, query = cluster.client, "SELECT count(*), sum(price), min(kind) FROM sales JOIN items USING (item)"
    assert re.search("NetworkShuffleExec|NetworkBroadcastExec", client.plan(query))
    for statement in INDEXES:
        client.sql(statement)
    plan = client.plan(query)
    assert plan.index("Stage 1 ") < plan.index("MergeJoinExec")
    assert not re.search("NetworkShuffleExec|NetworkBroadcastExec", plan)
    with cluster.on_every_worker():
        client.agrees(query)
    assert "bytes_transferred=" in client.plan(f"ANALYZE {query}")


def test_lookups_and_small_queries_stay_on_the_server(cluster):
    client = cluster.client
    client.sql("RESET hyperspace.cluster.threshold")
    client.sql(INDEXES[0])
    client.agrees(JOIN)
    client.sql("SET hyperspace.cluster.threshold = '100kB'")
    assert client.agrees("SELECT id FROM sales WHERE item = 77")
    assert cluster.started() == [0, 0]
    with cluster.on_every_worker():
        client.agrees("SELECT max(note) FROM sales")


def test_wide_key_ranges_arrive_in_order(lake):
    """Each worker has two ranges, and the later one's rows are more than any buffer on the way holds."""
    with ExitStack() as stack:
        client = Cluster(stack, lake).client
        client.sql("CREATE INDEX wide ON sales (id) INCLUDE (note)")
        client.sql("DECLARE c CURSOR WITH HOLD FOR SELECT id, repeat(note, 50) FROM sales ORDER BY id")
        assert [number for number, _ in client.sql("FETCH ALL FROM c")] == list(range(24000))
        assert client.warnings == []


@pytest.mark.parametrize(
    ("definition", "query"),
    [
        ("sales (item, shop) INCLUDE (note)", "SELECT item, note FROM sales WHERE item > 4900 OR item IS NULL"),
        ("sales (note) WITH (buckets = 5)", "SELECT * FROM sales WHERE note = md5('7')"),
        ("sales (upper(note)) WITH (buckets = 1)", "SELECT note FROM sales WHERE upper(note) = upper(md5('7'))"),
        ("items (kind) INCLUDE (item)", "SELECT item FROM items WHERE kind = 'kind 2'"),
    ],
)
def test_workers_write_the_run_that_the_server_commits(cluster, definition, query):
    client = cluster.client
    with cluster.on_every_worker():
        client.sql(f"CREATE INDEX i ON {definition}")
    files = cluster.buckets("i")
    assert all(re.fullmatch(r"\w+-[01]-\d+\.parquet", file) for file in files), "named by their range"
    assert len(files) == int((re.findall(r"buckets = (\d)", definition) or [2])[0])
    assert len(list((cluster.lake / ".hyperspace/indexes/i/log").iterdir())) == 1
    assert client.sql('SELECT "rows" FROM hyperspace.indexes') == client.sql(f"SELECT count(*) FROM {definition[:5]}")
    assert "index=i" in client.plan(query)
    assert client.agrees(query)
    assert client.warnings == []


def test_a_workers_checksums_are_the_servers(cluster):
    cluster.client.sql(INDEXES[0])
    files = cluster.buckets("by_item")
    (cluster.lake / "sales/2.parquet").touch()
    cluster.server.sql("REFRESH INDEX by_item INCREMENTAL")
    assert cluster.buckets("by_item") == files


def test_an_error_in_the_data_arrives_as_it_is(cluster):
    before = sum(cluster.started())
    with pytest.raises(psycopg.errors.DivisionByZero):
        cluster.client.sql("SELECT shop, sum(1 / (id - 23999)) FROM sales GROUP BY shop")
    # One worker may fail before the other has begun.
    assert sum(cluster.started()) > before


def test_a_damaged_index_is_done_without(cluster):
    cluster.client.sql(INDEXES[0])
    (cluster.lake / ".hyperspace/indexes/by_item/data" / cluster.buckets("by_item")[0]).write_bytes(b"damaged")
    cluster.client.agrees("SELECT item, sum(price) FROM sales GROUP BY item")
    assert any("damaged" in warning for warning in cluster.client.warnings)
