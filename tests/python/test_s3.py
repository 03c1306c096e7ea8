"""S3 as a source, a COPY target and the system path: requests, faults, confinement and secrets."""

import gzip
import json
import random
import socket
from collections import Counter
from functools import partial

import pytest
from bucket import KEYS, refusal
from conftest import wait_until
from lakes import Db, parquet
from werkzeug.wrappers import Response


def test_sources_and_targets(connect_s3, bucket):
    db, data = connect_s3(), f"{bucket.url}/data"
    bucket.put("data/t/", b"")
    bucket.put("data/t/_SUCCESS", b"")
    bucket.put("data/t/city=S%C3%A3o Paulo/", b"")
    bucket.put("data/t/city=S%C3%A3o Paulo/é+1.csv", b"a;b\n1;1,5\n")
    bucket.put("data/t/city=Rome/b.csv.gz", gzip.compress(b"b,a\n2.5,2\n"))
    bucket.put("data/t2/other.csv", b"a\n9\n")
    rows = [(1, 1.5, "São Paulo"), (2, 2.5, "Rome")]
    db.check(f"SELECT a, b, city FROM '{data}/t'", rows)
    db.check(f"SELECT a, b, city FROM '{data}/t/*/*.csv'", rows[:1])
    for target, options in [("o.parquet", ""), ("o.json", ""), ("parts", "(PARTITION_BY (city))")]:
        db.run(f"COPY (SELECT * FROM '{data}/t') TO '{data}/{target}' {options}")
        db.check(f"SELECT a, b, city FROM '{data}/{target}'", rows)
    db.fails(f"SELECT * FROM '{data}/nothing'", "58P01")

    db.run(f"COPY (SELECT 1 AS a) TO '{data}/plain/'")
    db.run(f"CREATE EXTERNAL TABLE plain STORED AS PARQUET LOCATION '{data}/plain/'")
    db.run("INSERT INTO plain VALUES (2)")
    connect_s3().check("SELECT * FROM plain", [(1,), (2,)])
    assert db.files() == []


def test_a_listing_is_followed_over_its_pages(connect_s3, bucket):
    def small_pages(call, forward):
        if call.method == "LIST":
            call.request.environ["QUERY_STRING"] += "&max-keys=2"
        return forward()

    for n in range(7):
        bucket.put(f"data/t/{n}.csv", f"a\n{n}\n".encode())
    bucket.intercept = small_pages
    connect_s3().check(f"SELECT * FROM '{bucket.url}/data/t'", [(n,) for n in range(7)])
    assert any("continuation-token" in call.request.args for call in bucket.calls)


def test_a_warm_lookup_makes_at_most_one_get_for_each_column(connect_s3, bucket):
    db, count = connect_s3(), 200_000
    noise = random.Random(1).sample(range(1 << 60), count)
    bucket.put("data/t/a.parquet", parquet({"k": range(count), "a": noise, "b": noise, "c": noise}))
    db.run(f"CREATE EXTERNAL TABLE t STORED AS PARQUET LOCATION '{bucket.url}/data/t'")
    db.run("CREATE INDEX i ON t (k) INCLUDE (a, b, c)")
    db.run("SELECT a, c FROM t WHERE k = 5")
    for key in [7, 60_000, 150_000]:
        bucket.calls.clear()
        assert db.run(f"SELECT a, c FROM t WHERE k = {key}") == [(noise[key], noise[key])]
        reads = [call for call in bucket.calls if call.key.endswith(".parquet")]
        assert 1 <= len(reads) <= 3 and all(call.key.startswith("system/indexes/i/data/") for call in reads)
        checks = Counter(
            (call.method, call.key.rstrip("0123456789.json")) for call in bucket.calls if call not in reads
        )
        assert checks == {
            ("LIST", "system/catalog/"): 1,
            ("LIST", "data/t/"): 1,
            ("LIST", "system/indexes/"): 1,
            ("LIST", "system/indexes/i/log/"): 1,
        }


def test_neighbouring_ranges_are_fetched_together(connect_s3, bucket):
    db, query = connect_s3(), f"SELECT sum(c0 + c2 + c4 + c6) FROM '{bucket.url}/data/t.parquet'"
    bucket.put("data/t.parquet", parquet({f"c{n}": range(1000) for n in range(8)}))
    db.run(query)
    bucket.calls.clear()
    assert db.run(query) == [(4 * sum(range(1000)),)]
    assert [call.method for call in bucket.calls if call.key == "data/t.parquet"].count("GET") == 1


@pytest.mark.parametrize("name", ["a.parquet", "a.csv"])
def test_a_query_starts_again_if_an_object_is_replaced_after_its_listing(connect_s3, bucket, name):
    def contents(value):
        return parquet({"a": [0, value * 3]}) if name.endswith("parquet") else f"a\n0\n{value * 3}\n".encode()

    def replace_after_listing(call, forward):
        if call.key == f"data/t/{name}":
            bucket.intercept = None
            bucket.put(call.key, contents(2))
        return forward()

    db, query = connect_s3(), f"SELECT sum(a) FROM '{bucket.url}/data/t'"
    bucket.put(f"data/t/{name}", contents(1))
    assert db.value(query) == 3
    bucket.intercept = replace_after_listing
    assert db.value(query) == 6


def test_a_large_file_goes_up_in_parts_and_a_failed_one_is_aborted(connect_s3, bucket):
    db = connect_s3()
    copy = f"COPY (SELECT repeat('x', 1000) AS a FROM range(20000)) TO '{bucket.url}/data/o.csv'"
    db.run(copy)
    assert sum("partNumber" in call.request.args for call in bucket.calls) == 2
    assert bucket.get("data/o.csv").count(b"x" * 1000) == 20_000

    def refuse_second_part(call, forward):
        response = forward()
        return refusal(403, "AccessDenied") if call.request.args.get("partNumber") == "2" else response

    bucket.delete("data/o.csv")
    bucket.intercept = refuse_second_part
    db.fails(copy, "42501")
    wait_until(lambda: "Uploads" not in bucket.client.list_multipart_uploads(Bucket=bucket.name))
    assert bucket.keys("data/") == []


@pytest.mark.parametrize("loss", ["an error", "a dropped connection"])
def test_a_commit_whose_reply_is_lost_happens_once(connect_s3, bucket, loss):
    lost = set()

    def lose_first_reply(call, forward):
        response = forward()
        if call.method != "PUT" or not call.key.endswith(".json") or call.key in lost:
            return response
        lost.add(call.key)
        if loss == "a dropped connection":
            call.request.environ["werkzeug.socket"].shutdown(socket.SHUT_RDWR)
        return refusal(500, "InternalError")

    db = connect_s3()
    bucket.put("data/t/a.parquet", parquet({"k": [1, 2]}))
    bucket.intercept = lose_first_reply
    db.run(f"CREATE EXTERNAL TABLE t STORED AS PARQUET LOCATION '{bucket.url}/data/t'")
    db.run("CREATE INDEX i ON t (k)")
    db.run("REFRESH INDEX i")
    logs = bucket.keys("system/catalog/") + bucket.keys("system/indexes/i/log/")
    assert len(logs) == 3 and lost >= set(logs)
    db.check("SELECT k FROM t WHERE k = 2", [(2,)], using="i")


def test_a_commit_that_is_refused_for_its_own_first_try_in_flight(connect_s3, bucket):
    def land_late(call, forward):
        response = forward()
        if call.key == entry and call.method == "PUT":
            return refusal(409, "ConditionalRequestConflict")
        if call.key == entry:
            bucket.intercept = None
            return refusal(404, "NoSuchKey")
        return response

    db, entry = connect_s3(), f"system/indexes/i/log/{1:020}.json"
    bucket.put("data/t.parquet", parquet({"k": [1, 2]}))
    bucket.intercept = land_late
    db.run(f"CREATE INDEX i ON '{bucket.url}/data/t.parquet' (k)")
    db.check(f"SELECT k FROM '{bucket.url}/data/t.parquet' WHERE k = 2", [(2,)], using="i")
    assert bucket.intercept is None and db.notices == []


@pytest.mark.parametrize("store", ["ignores the condition", "refuses the condition"])
def test_a_store_without_conditional_puts_is_refused(connect_s3, bucket, store):
    def unconditional(call, forward):
        had_condition = call.request.environ.pop("HTTP_IF_NONE_MATCH", None)
        response = forward()
        return refusal(501, "NotImplemented") if had_condition and store == "refuses the condition" else response

    bucket.put("data/t.csv", b"a\n1\n")
    bucket.intercept = unconditional
    db = connect_s3()
    db.fails("CREATE VIEW v AS SELECT 1", "0A000", "conditional puts")
    db.fails(f"CREATE INDEX i ON '{bucket.url}/data/t.csv' (a)", "0A000", "conditional puts")
    assert [key for key in bucket.keys("system/") if key.endswith(".json") and "workload" not in key] == []
    assert db.value(f"SELECT a FROM '{bucket.url}/data/t.csv'") == 1


def test_retries_are_bounded(connect_s3, bucket):
    def busy(times):
        return lambda call, forward: refusal(503, "SlowDown") if 0 < tries(call) <= times else forward()

    def tries(call):
        return call.key == "data/t/" and sum(earlier.key == call.key for earlier in bucket.calls)

    db, query = connect_s3(), f"SELECT a FROM '{bucket.url}/data/t'"
    bucket.put("data/t/a.csv", b"a\n1\n")
    bucket.intercept = busy(2)
    assert db.run(query) == [(1,)]
    bucket.calls.clear()
    bucket.intercept = busy(100)
    db.fails(query, "58030", "SlowDown")
    assert 2 <= sum(call.key == "data/t/" for call in bucket.calls) <= 6


def test_urls_are_confined_by_whole_segments(connect_s3, bucket):
    db = connect_s3()
    bucket.put("data2/t.csv", b"a\n1\n")
    bucket.calls.clear()
    for url in ["/data2/t.csv", "/data/../data2/t.csv", "/data*/t.csv", "", "2/data/t.csv"]:
        db.fails(f"SELECT * FROM '{bucket.url}{url}'", "42501")
    for url in ["/data2/o.csv", "/system/catalog/o.json"]:
        db.fails(f"COPY (SELECT 1) TO '{bucket.url}{url}'", "42501")
    db.fails(f"SELECT * FROM '{bucket.endpoint}/{bucket.name}/data2/t.csv'", "0A000")
    assert all(call.method in ("GET", "LIST") and call.key.startswith("system/") for call in bucket.calls)


def test_credentials_are_fetched_only_when_asked_for(start_server, bucket):
    def metadata_service(call, forward):
        if not call.key.startswith("/latest/"):
            return forward()
        keys = {"AccessKeyId": "FROMROLE", "SecretAccessKey": "s", "Token": "t", "Expiration": "2999-01-01T00:00:00Z"}
        return Response(json.dumps(keys) if call.key.endswith("/role") else "role")

    bucket.put("t.csv", b"a\n1\n")
    bucket.calls.clear()
    bucket.intercept = metadata_service
    query, allow = f"SELECT a FROM '{bucket.url}/t.csv'", ["--allow", bucket.url]
    Db(start_server(*allow, env=bucket.keyless_env)).fails(
        query, "28000", "AWS_ACCESS_KEY_ID", "--instance-credentials"
    )
    assert bucket.calls == []
    assert start_server(*allow, "--instance-credentials", env=bucket.keyless_env).sql(query) == [(1,)]
    assert "FROMROLE" in bucket.calls[-1].request.headers["Authorization"]


def test_no_secret_is_shown_or_stored(connect_s3, bucket):
    def echo_the_request(status, call, forward):
        echoed = f"{call.request.headers} {KEYS['AWS_SECRET_ACCESS_KEY']}"
        return refusal(status, "SignatureDoesNotMatch", echoed) if call.key.startswith("data/") else forward()

    db = connect_s3("--log-level", "trace")
    bucket.put("data/t/a.parquet", parquet({"k": [1, 2]}))
    db.run(f"CREATE EXTERNAL TABLE t STORED AS PARQUET LOCATION '{bucket.url}/data/t'")
    db.run("CREATE INDEX i ON t (k)")
    shown = [db.explain("ANALYZE SELECT k FROM t WHERE k = 1"), db.run("EXPLAIN VERBOSE SELECT * FROM t")]
    for status, sqlstate, statement in [
        (403, "42501", f"COPY (SELECT 1) TO '{bucket.url}/data/o.csv'"),
        (400, "58030", "REFRESH INDEX i"),
        (403, "42501", "SELECT * FROM t"),
    ]:
        bucket.intercept = partial(echo_the_request, status)
        shown.append(db.fails(statement, sqlstate, "SignatureDoesNotMatch"))
    bucket.intercept = None
    shown += [db.run(f"SELECT * FROM hyperspace.{view}") for view in ["tables", "indexes", "operations"]]
    shown += [db.run("SHOW ALL"), db.server.log(), *map(bucket.get, bucket.keys("system/"))]
    assert not [(secret, text) for secret in KEYS.values() for text in shown if secret in str(text)]

    for url in [f"s3://id:hunter2@{bucket.name}/data/t", f"{bucket.url}/data/t?X-Amz-Signature=hunter2"]:
        assert "hunter2" not in db.fails(f"CREATE EXTERNAL TABLE u STORED AS CSV LOCATION '{url}'", "42602")
