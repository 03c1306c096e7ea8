"""Indexes whose source and system path are both in S3: their life cycle, races, and random histories."""

import random
from concurrent.futures import ThreadPoolExecutor

import psycopg
import pytest
from lakes import KINDS, parquet


class Table:
    """The external table `t`, and a model of its files."""

    def __init__(self, db, bucket):
        self.bucket, self.files, self.next_id = bucket, {}, 0
        self.write("a")
        self.write("b")
        db.run(f"CREATE EXTERNAL TABLE t STORED AS PARQUET LOCATION '{bucket.url}/data/t'")

    def write(self, name, count=60):
        rows = [(id % 20 or None, id, name) for id in range(self.next_id, self.next_id + count)]
        self.next_id += count
        self.files[name] = rows
        self.bucket.put(
            f"data/t/{name}.parquet", parquet(dict(zip(["k", "id", "v"], zip(*rows, strict=True), strict=True)))
        )

    def delete(self, name):
        del self.files[name]
        self.bucket.delete(f"data/t/{name}.parquet")

    def rows(self, k):
        return [row for rows in self.files.values() for row in rows if row[0] == k]

    def check(self, db, k=7, using=None):
        db.check(f"SELECT k, id, v FROM t WHERE k = {k}", self.rows(k), using)


@pytest.mark.parametrize("kind", KINDS)
def test_life_cycle(connect_s3, bucket, kind):
    def state():
        return db.run("SELECT state, runs, appended_files, deleted_files FROM hyperspace.indexes")

    db = connect_s3()
    table = Table(db, bucket)
    table.write("without_the_key", 3)
    db.run(f"CREATE INDEX i ON t {KINDS[kind]}")
    table.check(db, using="i")
    table.write("c")
    table.delete("a")
    assert state() == [("ACTIVE", 1, 1, 1)]
    table.check(db, using="i")
    for statement in ["REFRESH INDEX i QUICK", "REFRESH INDEX i INCREMENTAL"]:
        db.run(statement)
        table.check(db, using="i")
    assert state() == [("ACTIVE", 2, 0, 0)]
    for statement in ["OPTIMIZE INDEX i FULL", "REFRESH INDEX i", "VACUUM INDEX i"]:
        db.run(statement)
        table.check(db, using="i")
    assert len(bucket.keys("system/indexes/i/data/")) == db.value("SELECT files FROM hyperspace.indexes")

    db.run("DROP INDEX i")
    db = connect_s3()
    assert state() == [("DELETED", 1, 0, 0)] and db.used("SELECT id FROM t WHERE k = 7") == []
    db.run("RESTORE INDEX i")
    table.check(db, using="i")
    db.run("DROP INDEX i")
    db.run("VACUUM INDEX i")
    assert state() == [] and bucket.keys("system/indexes/i/data/") == []


def test_a_lost_index_file_costs_no_answer(connect_s3, bucket):
    db = connect_s3()
    table = Table(db, bucket)
    db.run(f"CREATE INDEX i ON t {KINDS['covering']}")
    for key in bucket.keys("system/indexes/i/data/"):
        bucket.delete(key)
    table.check(db)
    assert any('"i"' in notice for notice in db.notices)
    db.run("REFRESH INDEX i")
    table.check(db, using="i")


@pytest.mark.parametrize("rival", ["REFRESH INDEX i INCREMENTAL", "VACUUM INDEX i", "DROP INDEX i"])
def test_a_rival_commits_just_before_a_refresh_does(connect_s3, bucket, rival):
    def let_the_rival_in(call, forward):
        if call.method == "PUT" and call.key.startswith("system/indexes/i/log/0"):
            bucket.intercept = None
            other.run(rival)
        return forward()

    db, other = connect_s3(), connect_s3()
    table = Table(db, bucket)
    db.run(f"CREATE INDEX i ON t {KINDS['covering']}")
    table.write("c")
    bucket.intercept = let_the_rival_in
    if rival == "DROP INDEX i":
        db.fails("REFRESH INDEX i INCREMENTAL", "40001")
        db.run("RESTORE INDEX i")
    db.run("REFRESH INDEX i INCREMENTAL")
    assert bucket.intercept is None
    assert other.run("SELECT rows, appended_files FROM hyperspace.indexes") == [(180, 0)]
    table.check(db, using="i")
    table.check(other, using="i")


def test_two_servers_race(connect_s3, bucket):
    def attempt(db, statement):
        try:
            db.run(statement)
        except psycopg.Error as error:
            return error.sqlstate
        return "done"

    servers = [connect_s3(), connect_s3()]
    table = Table(servers[0], bucket)
    with ThreadPoolExecutor(2) as pool:
        assert sorted(pool.map(attempt, servers, [f"CREATE INDEX i ON t {KINDS['covering']}"] * 2)) == ["42P07", "done"]
        assert set(pool.map(attempt, servers, [f"CREATE VIEW v{n} AS SELECT {n}" for n in (0, 1)])) == {"done"}
        for rival in ["REFRESH INDEX i INCREMENTAL", "OPTIMIZE INDEX i FULL", "VACUUM INDEX i", "REFRESH INDEX i"]:
            table.write(f"before {rival}")
            assert set(pool.map(attempt, servers, ["REFRESH INDEX i INCREMENTAL", rival])) == {"done"}
            for db in servers:
                table.check(db, using="i")
    servers[0].check("SELECT * FROM v0, v1", [(0, 1)])


@pytest.mark.parametrize(("seed", "kind"), list(enumerate(KINDS)))
def test_a_random_history_on_two_servers_matches_a_model(connect_s3, bucket, seed, kind):
    chance, servers = random.Random(seed), [connect_s3(), connect_s3()]
    table = Table(servers[0], bucket)
    servers[0].run(f"CREATE INDEX i ON t {KINDS[kind]}")
    operations = [
        "REFRESH INDEX i",
        "REFRESH INDEX i QUICK",
        "OPTIMIZE INDEX i",
        "OPTIMIZE INDEX i FULL",
        "VACUUM INDEX i",
    ]
    operations += ["REFRESH INDEX i INCREMENTAL"] * 3 + ["DROP INDEX i; RESTORE INDEX i"]
    for _ in range(30):
        step = chance.random()
        if step < 0.35:
            table.write(chance.choice("abcdef"), chance.choice([2, 30, 90]))
        elif step < 0.45 and len(table.files) > 1:
            table.delete(chance.choice(sorted(table.files)))
        else:
            chance.choice(servers).run(chance.choice(operations))
        k = chance.randrange(1, 20)
        assert sorted(chance.choice(servers).run(f"SELECT k, id, v FROM t WHERE k = {k}")) == sorted(table.rows(k))
    assert sum(db.value("SELECT sum(scans) FROM hyperspace.index_usage") for db in servers) > 0
