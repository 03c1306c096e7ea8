"""Delta tables written by the `deltalake` package, whose own reads are the reference."""

import json
import os
from datetime import UTC, date, datetime
from decimal import Decimal

import delta_log
import pyarrow as pa
import pytest
from deltalake import DeltaTable, TableFeatures, write_deltalake
from lakes import KINDS

VECTORS = {"delta.enableDeletionVectors": "true"}


@pytest.fixture
def table(lake):
    return lake / "t"


def append(table, start, count=100, **options):
    ids = range(start, start + count)
    columns = {"k": [id % 25 for id in ids], "id": ids, "v": [f"v{start}"] * count, "p": [start // 100 % 2] * count}
    write_deltalake(table, pa.table(columns), mode="append", **options)


def reference(table, version=None):
    return [tuple(row.values()) for row in pa.table(DeltaTable(table, version).scan()).to_pylist()]


def check(db, table, source="'t'", version=None, using=None):
    """The whole table, the answers that statistics could give, and a lookup."""
    rows = reference(table, version)
    ids = [row[1] for row in rows]
    db.check(f"SELECT * FROM {source}", rows)
    db.check(
        f"SELECT count(*), min(id), max(id) FROM {source}", [(len(ids), min(ids, default=None), max(ids, default=None))]
    )
    db.check(f"SELECT k, id, v FROM {source} WHERE k = 7", [row[:3] for row in rows if row[0] == 7], using)


def test_a_snapshot_comes_from_the_log(db, table):
    append(table, 0)
    DeltaTable(table).delete("id < 10")
    db.write("t/uncommitted.parquet", {"k": [7], "id": [-1], "v": ["x"], "p": [0]})
    db.run("CREATE EXTERNAL TABLE t STORED AS DELTA LOCATION 't'")
    for source in ["t", "'t'", "'t/'", "delta_scan('t')"]:
        check(db, table, source)
    assert db.value("SELECT count(*) FROM read_parquet('t')") == 191
    db.fails("SELECT * FROM '.'", "42809", "Delta table")
    db.fails("INSERT INTO t VALUES (1, 1, 'x', 1)", "0A000")
    DeltaTable(table).delete()
    check(db, table, "t")
    db.write("plain/a.parquet", {"a": [1]})
    db.fails("SELECT * FROM delta_scan('plain')", "58P01", "_delta_log")


def test_every_type_as_a_column_and_as_a_partition(db, table):
    values = {
        "text": "a/b=c %20é+",
        "small": pa.scalar(-3, pa.int16()),
        "real": 1.5,
        "flag": True,
        "day": date(2024, 1, 31),
        "amount": Decimal("12.50"),
        "instant": datetime(2024, 1, 31, 1, 2, 3, 4, UTC),
        "local": datetime(2024, 1, 31, 1, 2, 3, 4),
    }
    columns = {"id": [1, 2], "list": [[1, None], None], "struct": [{"x": "y"}, None], "bytes": [b"\0\xff", None]}
    columns |= {name: [value, None] for name, value in values.items()}
    for name, partitions in [("plain", None), ("cut up é%20#", list(values))]:
        write_deltalake(table, pa.table(columns), partition_by=partitions)
        table.rename(db.lake / name)
        db.check(f"SELECT * FROM '{name}'", reference(db.lake / "plain"))
        db.check(f"SELECT id FROM '{name}' WHERE day = '2024-01-31' AND text LIKE 'a/%' AND amount > 12", [(1,)])


def test_a_table_is_read_from_its_checkpoint(db, table):
    for start in [0, 100, 200]:
        append(table, start, partition_by=["p"])
    DeltaTable(table).delete("id < 50")
    DeltaTable(table).create_checkpoint()
    append(table, 300)
    for commit in delta_log.commits(table)[:3]:
        commit.unlink()
    check(db, table)
    check(db, table, "delta_scan('t', version => 3)", 3)
    db.fails("SELECT * FROM delta_scan('t', version => 1)", "22023", "version 1")


def test_a_v2_checkpoint(db, table):
    append(table, 0)
    DeltaTable(table).alter.add_feature(TableFeatures.V2Checkpoint, allow_protocol_versions_increase=True)
    append(table, 100)
    DeltaTable(table).create_checkpoint()
    for commit in delta_log.commits(table)[:2]:
        commit.unlink()
    check(db, table)


def test_time_travel(db, table):
    for start in [0, 100, 200]:
        append(table, start)
    for day, commit in enumerate(delta_log.commits(table), 1):
        os.utime(commit, (datetime(2024, 1, day, tzinfo=UTC).timestamp(),) * 2)
    db.run(f"CREATE INDEX i ON 't' {KINDS['covering']}")
    db.run("CREATE EXTERNAL TABLE old STORED AS DELTA LOCATION 't' OPTIONS (version 1)")
    for source in ["old", "delta_scan('t', version => 1)", "delta_scan('t', timestamp => '2024-01-02 12:00:00')"]:
        check(db, table, source, 1, using="i")
    db.fails("SELECT * FROM delta_scan('t', version => 9)", "22023", "the newest is 2")
    db.fails("SELECT * FROM delta_scan('t', timestamp => '2001-01-01')", "22023", "2001-01-01")
    DeltaTable(table).delete("id = 7")
    DeltaTable(table).vacuum(retention_hours=0, dry_run=False, enforce_retention_duration=False)
    db.fails("SELECT * FROM old", "58P01", "VACUUM")


def test_a_new_column(db, table):
    append(table, 0)
    db.run("CREATE EXTERNAL TABLE t STORED AS DELTA LOCATION 't'")
    db.run(f"CREATE INDEX i ON t {KINDS['covering']}")
    write_deltalake(table, pa.table({"k": [7], "id": [-1], "new": [True]}), mode="append", schema_mode="merge")
    check(db, table, "t", using="i")


@pytest.mark.parametrize("mode", ["name", "id"])
def test_column_mapping(db, table, mode):
    columns = {
        "k": [7, 8],
        "id": [1, 2],
        "v": ["a", "b"],
        "w": ["c", "d"],
        "p": [1, 2],
        "a b": [{"x y": [{"z": 1}]}, None],
    }
    write_deltalake(table, pa.table(columns), partition_by=["p"], configuration={"delta.columnMapping.mode": mode})
    db.run("CREATE INDEX i ON 't' (k) INCLUDE (*)")
    check(db, table, using="i")

    def swap_names(fields):
        fields[2]["name"], fields[3]["name"] = "w", "v"
        fields[5]["type"]["fields"][0]["name"] = "renamed"

    delta_log.commit(table, delta_log.with_fields(table, swap_names))
    for _ in range(2):
        db.check("SELECT * FROM 't' WHERE k > 0", reference(table))
        db.check("SELECT v, \"a b\".renamed FROM 't' WHERE k = 7 AND w = 'a'", [("c", [{"z": 1}])])
        db.run("REFRESH INDEX i INCREMENTAL")
    assert db.used("SELECT * FROM 't' WHERE k = 7") == ["i"]


def test_type_widening(db, table):
    def widen(fields):
        fields[1] |= {"type": "long", "metadata": {"delta.typeChanges": [{"fromType": "integer", "toType": "long"}]}}

    write_deltalake(table, pa.table({"k": [7], "id": pa.array([1], pa.int32()), "v": ["a"]}))
    db.run(f"CREATE INDEX i ON 't' {KINDS['covering']}")
    delta_log.commit(
        table, delta_log.with_features("typeWidening", "vacuumProtocolCheck"), delta_log.with_fields(table, widen)
    )
    assert db.columns("'t'") == "k int8, id int8, v text"
    db.check("SELECT id + 4000000000 FROM 't' WHERE k = 7", [(4_000_000_001,)])


def test_a_variant_is_its_two_parts(db, table):
    def as_variant(fields):
        fields[1]["type"] = "variant"

    write_deltalake(table, pa.table({"id": [1], "v": [{"metadata": b"\1\0\0", "value": b"\x0c\x07"}]}))
    delta_log.commit(table, delta_log.with_features("variantType"), delta_log.with_fields(table, as_variant))
    db.check("SELECT id, v.value FROM 't'", [(1, b"\x0c\x07")])


@pytest.mark.parametrize("feature", ["someFutureFeature", "variantShredding"])
def test_a_feature_that_we_lack_is_refused_by_name(db, table, feature):
    append(table, 0)
    delta_log.commit(table, delta_log.with_features("variantType", feature))
    db.fails("SELECT * FROM 't'", "0A000", feature)
    assert db.value("SELECT count(*) FROM delta_scan('t', version => 0)") == 100


@pytest.mark.parametrize("kind", KINDS)
def test_an_index_follows_a_table_through_its_history(db, table, kind):
    def change(step):
        step()
        check(db, table)
        db.run("REFRESH INDEX i INCREMENTAL")
        check(db, table, using="i")

    for start in [0, 100, 200, 300]:
        append(table, start, partition_by=["p"])
    append(table, 400, 3)
    db.run(f"CREATE INDEX i ON 't' {KINDS[kind]}")
    append(table, 500)
    check(db, table, using="i")
    DeltaTable(table).delete("id = 107")
    check(db, table, using="i")
    change(lambda: DeltaTable(table).update({"k": "7"}, predicate="id = 210"))
    change(lambda: DeltaTable(table).optimize.compact(partition_filters=[("p", "=", "1")]))
    change(lambda: DeltaTable(table).restore(5))
    change(lambda: db.run("OPTIMIZE INDEX i FULL"))
    for version in range(DeltaTable(table).version()):
        check(db, table, f"delta_scan('t', version => {version})", version, using="i" if version == 4 else None)


@pytest.mark.parametrize("kind", KINDS)
def test_a_deletion_vector_comes_and_goes_with_no_refresh(db, table, kind):
    def ids():
        check(db, table)
        return [id for (id,) in db.run("SELECT id FROM 't' WHERE k = 7 AND id < 100 ORDER BY id")]

    for start, count in [(0, 100), (100, 100), (200, 3)]:
        append(table, start, count, configuration=VECTORS)
    db.run(f"CREATE INDEX i ON 't' {KINDS[kind]}")
    first = delta_log.actions(table, "add")[0]["path"]
    delta_log.delete_rows(table, first, [0, 1, 7, 99])
    assert ids() == [32, 57, 82]
    DeltaTable(table).restore(2)
    assert ids() == [7, 32, 57, 82]
    check(db, table, using="i")

    delta_log.delete_rows(table, first, [32], inline=True)
    db.run("REFRESH INDEX i INCREMENTAL")
    assert ids() == [7, 57, 82]
    check(db, table, using="i")
    check(db, table, "delta_scan('t', version => 3)", 3)
    delta_log.delete_rows(table, first, range(100))
    assert ids() == []
    db.run("REFRESH INDEX i INCREMENTAL")
    check(db, table)


def test_a_log_cannot_lead_outside_the_lake(db, table):
    append(table, 0)
    [add] = delta_log.actions(table, "add")
    (table / add["path"]).rename(db.lake.parent / "outside.parquet")
    for path in ["../../outside.parquet", (db.lake.parent / "outside.parquet").as_uri()]:
        lines = delta_log.commits(table)[0].read_text().splitlines()[:-1] + [json.dumps({"add": add | {"path": path}})]
        delta_log.commits(table)[0].write_text("\n".join(lines))
        db.fails("SELECT * FROM 't'", "42501")


def test_a_damaged_log_is_an_error(db, table):
    for start in [0, 100, 200]:
        append(table, start)
    delta_log.commits(table)[1].write_text('{"add": {"path"')
    db.fails("SELECT * FROM 't'", "XX001", "Delta table")
    delta_log.commits(table)[1].unlink()
    db.fails("SELECT * FROM 't'", "XX001", "Delta table")


def test_a_table_in_s3(connect_s3, bucket, table):
    def upload():
        for path in db.files("t"):
            bucket.put(f"data/t/{path}", (table / path).read_bytes())

    db, source = connect_s3(), f"'{bucket.url}/data/t'"
    for start in [0, 100, 200]:
        append(table, start, partition_by=["p"], configuration=VECTORS)
    DeltaTable(table).create_checkpoint()
    upload()
    db.run(f"CREATE INDEX i ON {source} {KINDS['covering']}")
    delta_log.delete_rows(table, delta_log.actions(table, "add")[0]["path"], [7])
    append(table, 300)
    upload()
    check(db, table, source, using="i")
    db.run("REFRESH INDEX i INCREMENTAL")
    check(db, table, source, using="i")
    bucket.calls.clear()
    db.run(f"SELECT k, id, v FROM {source} WHERE k = 8")
    assert [call[:2] for call in bucket.calls if call.key.startswith("data/")] == [("LIST", "data/t/_delta_log/")]
