"""A cluster whose workers are killed, cancelled, misconfigured or behind TLS."""

import shutil
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import psycopg
import pytest
from conftest import TIMEOUT, wait_until

from cluster import TOKEN, Cluster, Worker, certificate

GROUPS = "SELECT note, count(*) FROM sales GROUP BY note"
CREATE = "CREATE INDEX i ON sales (item) INCLUDE (note) WITH (buckets = 4)"
BY_INDEX = "SELECT item, note FROM sales WHERE item > 2400 AND item < 2600"
ENDLESS = "FROM sales a, sales b, items c"


@pytest.fixture
def start(lake):
    with ExitStack() as stack:
        yield lambda *arguments, **options: Cluster(stack, lake, *arguments, **options)


@pytest.mark.parametrize(("workers", "place"), [(2, "the other workers"), (1, "the server")])
def test_a_query_outlives_a_worker_killed_before_its_first_row(start, workers, place):
    cluster = start([{}] * workers, relayed=True)
    cluster.relay.trip(lambda sent: len(sent) > 50_000, cluster.workers[0].kill)
    assert len(cluster.client.agrees(GROUPS)) == 24000
    assert cluster.relay.tripped.is_set()
    assert f"starting again on {place}" in cluster.client.warnings[-1]


def test_a_worker_killed_after_the_first_row_fails_the_query(start):
    cluster = start()
    client = cluster.client
    client.sql(f"BEGIN; DECLARE c CURSOR FOR SELECT a.id, b.id, c.item {ENDLESS}")
    client.sql("FETCH 1 FROM c")
    for worker in cluster.workers:
        worker.kill()
    with pytest.raises(psycopg.errors.ConnectionFailure, match="a worker failed or was lost"):
        client.sql("MOVE ALL IN c")
    client.sql("ROLLBACK")
    assert len(client.agrees(GROUPS)) == 24000


def test_a_worker_that_comes_back_is_used_again(start, lake):
    cluster = start(relayed=True)
    cluster.workers[0].kill()
    cluster.client.agrees(GROUPS)
    assert f"worker {cluster.relay.address} is not used" in cluster.client.warnings[0]
    back = cluster.relay.worker = Worker(lake)
    try:
        cluster.client.agrees(GROUPS)
        assert back.started()
    finally:
        back.stop()


@pytest.mark.parametrize(
    "moment",
    [lambda sent: b"Checksum" in sent, lambda sent: len(sent) > 50_000, lambda sent: b"Written" in sent],
    ids=["checksums", "shuffle", "buckets written"],
)
def test_a_build_outlives_a_killed_worker(start, moment):
    cluster = start(relayed=True)
    client = cluster.client
    cluster.relay.trip(moment, cluster.workers[0].kill)
    client.sql(CREATE)
    assert cluster.relay.tripped.is_set()
    assert any("starting again on the other workers" in warning for warning in client.warnings)
    assert client.sql('SELECT "rows" FROM hyperspace.indexes') == [(24000,)]
    assert "index=i" in client.plan(BY_INDEX)
    client.agrees(BY_INDEX)
    client.sql("VACUUM INDEX i")
    wait_until(lambda: len(cluster.buckets("i")) == 4)


@pytest.mark.parametrize(
    "query", ["SELECT max(a.id + b.id + c.item) {}", "SELECT DISTINCT (a.id + b.id + c.item) % 9 {}"]
)
def test_cancel_reaches_the_workers(start, query):
    cluster = start()
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(cluster.client.sql, query.format(ENDLESS))
        wait_until(lambda: all(worker.started() >= 3 and worker.busy() for worker in cluster.workers))
        cluster.client.connection.cancel()
        assert isinstance(running.exception(TIMEOUT), psycopg.errors.QueryCanceled)
    wait_until(lambda: not any(worker.busy() for worker in cluster.workers))
    with cluster.on_every_worker():
        cluster.client.agrees(GROUPS)


@pytest.mark.parametrize("keys", ["", "a.id % 2 = b.id % 2 AND"])
def test_cancel_stops_a_join_that_gives_no_rows(start, keys):
    cluster = start()
    cluster.server.sql("COPY (SELECT n AS id FROM range(600000) r(n)) TO 'many.parquet' (ROW_GROUP_SIZE 100000)")
    query = f"SELECT count(*) FROM 'many.parquet' a JOIN 'many.parquet' b ON {keys} a.id + b.id < 0"
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(cluster.client.sql, query)
        wait_until(lambda: all(worker.started() >= 2 and worker.busy() for worker in cluster.workers))
        time.sleep(1)  # for the join to get past its inputs
        cluster.client.connection.cancel()
        assert isinstance(running.exception(TIMEOUT), psycopg.errors.QueryCanceled)
    wait_until(lambda: not any(worker.busy() for worker in cluster.workers))
    with cluster.on_every_worker():
        cluster.client.agrees(GROUPS)


def test_a_cancelled_build_leaves_nothing(start):
    cluster = start([{}], relayed=True)

    def cancel():
        cluster.server.sql("CANCEL INDEX i")

    cluster.relay.trip(lambda sent: b"Written" in sent, cancel)
    with pytest.raises(psycopg.errors.QueryCanceled):
        cluster.client.sql(CREATE)
    wait_until(lambda: not any(worker.busy() for worker in cluster.workers) and cluster.buckets("i") == [])
    assert cluster.client.sql("SELECT name FROM hyperspace.indexes") == []


def test_a_worker_with_another_token_is_given_nothing(start):
    cluster = start([{"env": {"HYPERSPACE_CLUSTER_TOKEN": "another"}}, {}])
    cluster.client.agrees(GROUPS)
    assert cluster.client.warnings == [
        f"worker {cluster.workers[0].address} is not used: it has another HYPERSPACE_CLUSTER_TOKEN"
    ]
    assert cluster.started()[0] == 0 < cluster.started()[1]
    assert TOKEN["HYPERSPACE_CLUSTER_TOKEN"] not in cluster.server.log() + cluster.workers[0].log()


@pytest.mark.parametrize(
    ("arguments", "env", "message"),
    [
        (["worker", "--listen", "127.0.0.1:0"], {}, "HYPERSPACE_CLUSTER_TOKEN is not set"),
        (["sql", "-c", "", "--workers", "127.0.0.1:0"], {}, "HYPERSPACE_CLUSTER_TOKEN is not set"),
        (["sql", "-c", "", "--workers", "127.0.0.1"], TOKEN, "is not the address of a worker"),
        (["sql", "-c", "", "--workers", "127.0.0.1:0", "--cluster-ca", __file__], TOKEN, "no PEM certificate"),
    ],
)
def test_bad_options_stop_the_start(hyperspace, lake, arguments, env, message):
    result = hyperspace(*arguments, lake, env=env, check=False)
    assert result.returncode != 0
    assert message in result.stderr


def test_workers_keep_to_their_own_path_limits(start, tmp_path):
    (tmp_path / "outside").mkdir()
    (tmp_path / "outside/n.csv").write_text("n\n1\n2\n")
    allow, query = ["--allow", tmp_path / "outside"], f"SELECT sum(n) FROM '{tmp_path}/outside/n.csv'"
    client = start(flags=allow).client
    assert client.sql(query) == [(3,)]
    assert "starting again on the server" in client.warnings[0]
    assert "outside" in client.warnings[0]


def test_a_worker_that_sees_other_files_is_not_believed(start, lake, tmp_path):
    (tmp_path / "copy").mkdir()
    cluster = start([{"lake": tmp_path / "copy"}, {}])
    shutil.copytree(lake / "sales", tmp_path / "copy/sales")
    shutil.copy(lake / "sales/3.parquet", tmp_path / "copy/sales/0.parquet")
    cluster.client.agrees(GROUPS)
    assert "has other files here than on the server" in cluster.client.warnings[0]


def test_buckets_that_the_server_cannot_see_are_not_committed(start, tmp_path):
    client = start([{"flags": ["--system-path", tmp_path / "elsewhere"]}, {}]).client
    client.sql(CREATE)
    assert "another system path" in client.warnings[0]
    client.sql("SET hyperspace.cluster.enabled = off")
    assert "index=i" in client.plan(BY_INDEX)
    client.agrees(BY_INDEX)
    assert len(client.warnings) == 1


def test_tls_between_all_processes(start, tmp_path):
    own = certificate(tmp_path / "own")
    trust = ["--cluster-ca", own[1]]
    cluster = start([{"flags": own + trust}] * 2, flags=trust, relayed=True)
    with cluster.on_every_worker():
        cluster.client.sql(CREATE)
        cluster.client.agrees(GROUPS)
    assert len(cluster.relay.sent) > 50_000
    assert b"Written" not in cluster.relay.sent


@pytest.mark.parametrize("trusted", ["nothing", "another certificate"])
def test_a_worker_with_tls_serves_only_those_who_trust_it(start, tmp_path, trusted):
    own = certificate(tmp_path / "own")
    trust = [] if trusted == "nothing" else ["--cluster-ca", certificate(tmp_path / "other")[1]]
    cluster = start([{"flags": [*own, "--cluster-ca", own[1]]}], flags=trust)
    cluster.client.agrees(GROUPS)
    assert "is not used" in cluster.client.warnings[0]
    assert cluster.started() == [0]
