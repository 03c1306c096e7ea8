"""DROP TABLE and COPY TO delete and replace only what is theirs."""

import json
import random
import shutil
import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import psycopg
import pyarrow as pa
import pytest
from conftest import ROOT
from deltalake import DeltaTable, write_deltalake
from lakes import Db, parquet

ROW = "(SELECT 1 AS a, 2 AS p)"
DATA = parquet({"a": [7]})
# One file of each kind of log.
LOGS = {
    "Delta": "_delta_log/00000000000000000000.json",
    "Hudi": ".hoodie/hoodie.properties",
    "Iceberg": "metadata/00000-1f0c.metadata.json",
    "Spark": "_spark_metadata/0",
}
WRITES = ["", "(APPEND)", "(OVERWRITE)", "(PARTITION_BY (p), APPEND)", "(PARTITION_BY (p), OVERWRITE)"]


def contents(folder):
    """The bytes of each file below a folder but those of the catalog, and where each link leads."""
    paths = [path for path in folder.rglob("*") if ".hyperspace" not in path.parts]
    files = {path: path.read_bytes() for path in paths if path.is_file()}
    return files | {path: path.readlink() for path in paths if path.is_symlink()}


@pytest.fixture
def released(lake):
    """The lake, filled with the one that an earlier release made. Its table `events` has two files."""
    shutil.copytree(ROOT / "tests/fixtures/format-1", lake, dirs_exist_ok=True)
    return lake


def test_a_dropped_table_takes_only_its_own_files(db):
    db.write("elsewhere/a.parquet", DATA)
    db.run("CREATE TABLE inbox AS SELECT 1 AS a")
    db.run("INSERT INTO inbox VALUES (2)")
    db.run("COPY inbox TO 'inbox/'")
    db.run(f"COPY {ROW} TO 'inbox' (PARTITION_BY (p), APPEND)")
    own = contents(db.lake / "inbox")
    for name in ["README.md", "mail.csv", "sub/more.csv", "part-0.parquet"]:
        db.write(f"inbox/{name}", DATA if name.endswith("parquet") else "k\n1\n")
    db.write(f"inbox/_backup/{min(own).name}", DATA)
    (db.lake / "inbox/link").symlink_to(db.lake / "elsewhere")
    db.run("COPY (SELECT 1 AS k) TO 'inbox/' (FORMAT csv)")
    db.run("CREATE EXTERNAL TABLE mail STORED AS CSV LOCATION 'inbox/'")
    db.run("CREATE INDEX theirs ON mail (k); CREATE INDEX ours ON inbox (a)")
    others = {path: found for path, found in contents(db.lake).items() if path not in own}

    db.run("DROP TABLE inbox")
    assert contents(db.lake) == others
    assert not (db.lake / "inbox/p=2").exists()
    assert "kept 7 file(s)" in db.notices[-1]
    assert db.run("SELECT name FROM hyperspace.indexes") == [("theirs",)]
    assert db.value("SELECT count(*) FROM mail") == 3
    db.fails("CREATE TABLE inbox (a int)", "58P02")


def test_a_note_in_the_folder_does_not_block_the_name(db):
    for number in range(2):
        db.run(f"CREATE TABLE t AS SELECT {number} AS a")
        db.write("t/README.md", "notes")
        db.write("t/.DS_Store", "")
        assert db.value("SELECT a FROM t") == number
        db.run("DROP TABLE t")
        assert db.files("t") == [".DS_Store", "README.md"]


def test_a_table_of_an_earlier_release_takes_its_files(released, start_server):
    db = Db(start_server())
    db.run("INSERT INTO events (id) VALUES (1)")
    db.write("events/theirs.parquet", DATA)
    db.run("COPY (SELECT 1) TO 'other/'")
    [export] = (released / "other").iterdir()
    export.rename(released / "events" / export.name)
    db.run("DROP TABLE events")
    assert db.files("events") == [export.name, "theirs.parquet"]


def test_another_lake_keeps_its_table_of_the_same_name(hyperspace, lake, tmp_path):
    other, shared = tmp_path / "other", ["--system-path", tmp_path / "system"]
    other.mkdir()
    hyperspace("sql", lake, *shared, "-c", "CREATE TABLE t AS SELECT 1 AS a")
    hyperspace("sql", other, "-c", "CREATE TABLE t AS SELECT 2 AS a")
    before = contents(other) | contents(lake)
    hyperspace("sql", other, *shared, "-c", "DROP TABLE t")
    for folder in ["t", ".", "t/.."]:
        result = hyperspace("sql", lake, "-c", f"COPY {ROW} TO '{other}/{folder}' (OVERWRITE)", check=False)
        assert "cannot" in result.stderr
    assert contents(other) | contents(lake) == before


def test_a_link_in_place_of_a_tables_folder_is_not_emptied(released, start_server):
    (released / "events").rename(released / "theirs")
    (released / "events").symlink_to("theirs")
    before = contents(released)
    start_server().sql("DROP TABLE events")
    assert contents(released) == before


def test_a_missing_folder_is_not_an_empty_table(released, start_server):
    db = Db(start_server())
    db.run("CREATE TABLE made AS SELECT 1 AS id; CREATE TABLE filled (id int); INSERT INTO filled VALUES (1)")
    for table, rows in [("events", 5000), ("made", 1), ("filled", 1)]:
        (released / table).rename(released / "away")
        db.fails(f"SELECT count(*) FROM {table}", "58P01", "missing")
        db.fails(f"INSERT INTO {table} (id) VALUES (2)", "58P01")
        (released / "away").rename(released / table)
        assert db.value(f"SELECT count(*) FROM {table}") == rows
    shutil.rmtree(released / "made")
    db.run("DROP TABLE made")


def test_an_empty_table_of_an_earlier_release_has_no_folder(hyperspace, start_server, lake):
    hyperspace("sql", lake, "-c", "CREATE TABLE t AS SELECT 1 AS a; DROP TABLE t; CREATE TABLE t (a int)")
    entry = max((lake / ".hyperspace/catalog").iterdir())
    catalog = json.loads(entry.read_text())
    catalog["relations"][0]["source"]["owner"]["id"] = str(uuid.uuid4())
    entry.write_text(json.dumps(catalog))
    (lake / "t").rmdir()
    db = Db(start_server())
    assert db.run("SELECT * FROM t") == []
    db.write("t/theirs.csv", "k\n1\n")
    assert db.run("SELECT * FROM t") == []
    db.run("INSERT INTO t VALUES (1)")
    assert db.run("SELECT * FROM t") == [(1,)]
    shutil.rmtree(lake / "t")
    db.fails("SELECT * FROM t", "58P01")


def test_racing_statements_leave_no_stray_file(start_server, lake):
    servers = [start_server(), start_server()]
    statements = ["CREATE TABLE t AS SELECT 1 AS a"] * 2 + ["DROP TABLE t", "INSERT INTO t VALUES (2)"]

    def race(seed):
        chance, connection = random.Random(seed), servers[seed % 2].connect()
        for _ in range(60):
            try:
                connection.execute(chance.choice(statements))
            except psycopg.Error as error:
                assert error.sqlstate in ("42P07", "42P01", "40001", "58P01", "58P02"), error

    with ThreadPoolExecutor(6) as pool:
        list(pool.map(race, range(6)))
    servers[0].sql("DROP TABLE IF EXISTS t")
    assert contents(lake) == {}
    servers[1].sql("CREATE TABLE t (a int)")
    assert servers[0].sql("SELECT * FROM t") == []


def test_overwrite_refuses_what_is_not_a_folder_of_its_own(start_server, lake, tmp_path):
    allowed = tmp_path / "allowed"
    (allowed / "inner/root").mkdir(parents=True)
    db = Db(start_server("--system-path", tmp_path / "system", "--allow", allowed, "--allow", allowed / "inner/root"))
    for folder in [".", "above/sales/p=1", "globbed/x", "linking", allowed, allowed / "inner/root"]:
        db.write(f"{folder}/a.parquet", DATA)
    (lake / "alias").symlink_to("above")
    (lake / "linking/p=2").symlink_to("../above")
    db.run("CREATE TABLE managed AS SELECT 1 AS a")
    db.run("CREATE EXTERNAL TABLE sales STORED AS PARQUET LOCATION 'above/sales'")
    db.run("CREATE EXTERNAL TABLE globbed STORED AS PARQUET LOCATION 'glob*/*/a.parquet'")
    before = contents(tmp_path)
    for folder, reason in [
        (".", "the lake"),
        ("above/..", "the lake"),
        (allowed, "--allow"),
        (allowed / "inner", "--allow"),
        ("above", '"sales"'),
        ("alias", '"sales"'),
        ("above/sales", '"sales"'),
        ("alias/sales/p=1", '"sales"'),
        ("globbed/x", '"globbed"'),
        ("managed", '"managed"'),
        ("managed/new/", '"managed"'),
        ("linking", "link"),
    ]:
        for options in ["OVERWRITE", "PARTITION_BY (p), OVERWRITE"]:
            db.fails(f"COPY {ROW} TO '{folder}' ({options})", "58P02", reason)
    db.fails(f"COPY {ROW} TO 'managed/{db.files('managed')[0]}'", "58P02")
    assert contents(tmp_path) == before


def test_overwrite_replaces_an_export_under_its_own_table(db):
    db.run(f"COPY {ROW} TO 'out' (PARTITION_BY (p))")
    db.run("CREATE EXTERNAL TABLE exported STORED AS PARQUET LOCATION 'out'")
    for name in ["README.md", "notes.csv", "_backup/a.parquet"]:
        db.write(f"out/{name}", "kept")
    db.run("COPY (SELECT 5 AS a, 6 AS p) TO 'out' (PARTITION_BY (p), OVERWRITE)")
    assert db.run("SELECT * FROM exported") == [(5, 6)]
    assert list(contents(db.lake).values()).count(b"kept") == 3


@pytest.mark.parametrize("store", ["disk", "s3"])
def test_a_table_with_a_log_is_never_written(request, store):
    if store == "s3":
        db, bucket = request.getfixturevalue("connect_s3")(), request.getfixturevalue("bucket")
        root, listing = f"{bucket.url}/data", bucket.keys

        def put(path, data):
            bucket.put(f"data/{path}", data)
    else:
        db = request.getfixturevalue("db")
        root, listing, put = ".", db.files, db.write
    for kind, log in LOGS.items():
        put(f"{kind}/p=2/{log}", b"{}")
        put(f"{kind}/p=2/data/a.parquet", DATA)
        before = listing()
        for options in WRITES:
            db.fails(f"COPY {ROW} TO '{root}/{kind}/p=2' {options}", "42809", kind)
        for path in ["data/", "data/a.parquet", "new/b.csv", log]:
            db.fails(f"COPY {ROW} TO '{root}/{kind}/p=2/{path}'", "42809", kind)
        for options in WRITES[2:]:
            db.fails(f"COPY {ROW} TO '{root}/{kind}' {options}", "42809", kind)
        assert listing() == before
    db.fails(f"COPY {ROW} TO '{root}/' (OVERWRITE)", "58P02")
    put("plain/metadata/notes.json", b"{}")
    db.run(f"COPY {ROW} TO '{root}/plain/' (OVERWRITE)")


def test_no_insert_goes_past_a_delta_log(db):
    write_deltalake(db.lake / "d", pa.table({"a": [1]}))
    db.run("CREATE EXTERNAL TABLE raw STORED AS PARQUET LOCATION 'd'")
    db.fails("INSERT INTO raw VALUES (2)", "42809", "Delta")
    assert len(list((db.lake / "d").glob("*.parquet"))) == len(DeltaTable(db.lake / "d").file_uris()) == 1


@pytest.mark.parametrize("store", ["disk", "s3"])
def test_an_option_that_keeps_data_works_or_is_refused(request, store):
    db = request.getfixturevalue("connect_s3")() if store == "s3" else request.getfixturevalue("db")
    root = f"{request.getfixturevalue('bucket').url}/data" if store == "s3" else "."
    db.run(f"COPY (SELECT 7 AS a) TO '{root}/g/log.csv' (APPEND)")
    for options, sqlstate in [
        ("APPEND", "0A000"),
        ("OVERWRITE false", "58P02"),
        ("APPEND, OVERWRITE", "22023"),
        ("APPEND, OVERWRITE_OR_IGNORE false", "22023"),
        ("OVERWRITE_OR_IGNORE false", "58P02"),
    ]:
        db.fails(f"COPY (SELECT 8 AS a) TO '{root}/g/log.csv' ({options})", sqlstate)
    for glob in ["g/*.csv", "g/lo?.csv", "g/[l]og.csv", "*/x.csv"]:
        db.fails(f"COPY (SELECT 8 AS a) TO '{root}/{glob}'", "42602", "glob")
    db.run(f"COPY (SELECT 1 AS a) TO '{root}/g/new[1].csv' (OVERWRITE false)")
    db.run(f"COPY (SELECT 2 AS a) TO '{root}/g' (FORMAT csv, OVERWRITE false)")
    db.run(f"COPY (SELECT 3 AS a) TO '{root}/g/' (FORMAT csv, APPEND)")
    assert db.run(f"SELECT a FROM '{root}/g/*.csv' ORDER BY a") == [(1,), (2,), (3,), (7,)]
    db.run(f"COPY (SELECT 9 AS a) TO '{root}/g/log.csv' (OVERWRITE_OR_IGNORE)")
    assert db.run(f"SELECT a FROM '{root}/g/log.csv'") == [(9,)]


@pytest.mark.parametrize("seed", range(4))
def test_bystanders_survive_any_statements(start_server, lake, tmp_path, request, seed):
    """Runs random DDL and COPY while other programs add files. The last seed has a bucket too.

    A bystander is any file but one that a COPY names, or that lies in a plain folder that it overwrites. Tables must
    also keep their rows, and leave none of their files.
    """
    chance, allowed = random.Random(seed), tmp_path / "allowed"
    allowed.mkdir()
    bucket = request.getfixturevalue("bucket") if seed == 3 else None
    roots = [str(allowed), *([f"{bucket.url}/data"] if bucket else [])]
    flags = [word for root in roots for word in ["--allow", root]]
    db = Db(start_server("--system-path", tmp_path / "system", *flags, env=bucket and bucket.env))
    bystanders, tables, names = {}, {}, ["t", "u", "v"]

    def add(path, data):
        bystanders[path] = data
        if path.startswith("s3:"):
            bucket.put(path.removeprefix(f"{bucket.url}/"), data)
        else:
            db.write(path, data)

    def read(path):
        return bucket.get(path.removeprefix(f"{bucket.url}/")) if path.startswith("s3:") else (lake / path).read_bytes()

    folders = [*names, "t/sub", "alias", "alias/sales", "plain/link"]
    for number, root in enumerate([".", *roots]):
        for path in ["a.parquet", "above/sales/p=2/a.parquet", "out/README.md", "out/_old/a.parquet"]:
            add(f"{root}/{path}", DATA)
        for kind, log in LOGS.items():
            add(f"{root}/logged/{kind}/{log}", b"{}")
            add(f"{root}/logged/{kind}/data/a.parquet", DATA)
        db.run(f"CREATE EXTERNAL TABLE sales{number} STORED AS PARQUET LOCATION '{root}/above/sales'")
        below = ["", "above", "above/sales", "above/sales/p=2", "out", "out", "out/deep", "logged"]
        below += [f"logged/{kind}{inside}" for kind in LOGS for inside in ["", "/data"]]
        folders += [f"{root}/{folder}" for folder in below]
    (lake / "alias").symlink_to("above")
    (lake / "plain").mkdir()
    (lake / "plain/link").symlink_to(allowed)

    def runs(statement):
        try:
            db.run(statement)
        except psycopg.Error as error:
            assert error.sqlstate != "XX000", (statement, error)
            return False
        return True

    for step in range(200):
        name, folder = chance.choice(names), chance.choice(folders)
        match chance.choice(["create", "insert", "drop", "note", "external", "copy", "copy", "copy", "keep"]):
            case "create":
                count = chance.randrange(3)
                if runs(f"CREATE TABLE {name} AS SELECT n::int AS a FROM range({count}) AS r (n)"):
                    tables[name] = count
            case "insert" if name in tables:
                db.run(f"INSERT INTO {name} VALUES (1)")
                tables[name] += 1
            case "drop" if name in tables:
                assert db.run(f"SELECT count(*) FROM {name}") == [(tables.pop(name),)]
                db.run(f"DROP TABLE {name}")
                assert not list((lake / name).glob("part-*.parquet"))
            case "note":
                add(f"{name}/{step}.md" if step < 120 else f"{name}/theirs/{step}.xlsx", b"note")
            case "external":
                runs(f"CREATE EXTERNAL TABLE e STORED AS PARQUET LOCATION '{folder}'")
                with suppress(psycopg.errors.UndefinedTable):
                    db.run("DROP TABLE e")
            case "copy":
                # Adding Parquet files to a table's folder would add rows to it.
                kind = "csv" if folder[0] in names else chance.choice(["parquet", "json"])
                options = chance.choice(["APPEND", "OVERWRITE", "OVERWRITE", "OVERWRITE false"])
                partitions = chance.choice(["", ", PARTITION_BY (p)"])
                runs(f"COPY {ROW} TO '{folder}/' (FORMAT {kind}, {options}{partitions})")
            case "keep":
                path, options = chance.choice(list(bystanders)), chance.choice(["APPEND", "OVERWRITE false"])
                assert not runs(f"COPY {ROW} TO '{path}' (FORMAT csv, {options})")
    assert {path: read(path) for path in bystanders} == bystanders
    assert {name: db.value(f"SELECT count(*) FROM {name}") for name in tables} == tables


def test_no_partition_gets_a_name_that_listings_pass_over(db):
    rows = [(1, "draft~"), (2, "a_$folder$"), (3, "plain")]
    for number, key in enumerate(["k", ".k", "~$k"]):
        values = f"""SELECT * FROM (VALUES {", ".join(map(str, rows))}) v(a, "{key}")"""
        db.run(f"""COPY ({values}) TO 'out{number}' (PARTITION_BY ("{key}"))""")
        db.check(f"""SELECT a, "{key}" FROM 'out{number}'""", rows)


def test_no_statement_makes_a_log_or_a_marker(db):
    for name in ["_delta_log/0.json", "t/.hoodie/a.csv", "t/_spark_metadata/", "t/.hyperspace-pending-parquet-1"]:
        db.fails(f"COPY {ROW} TO '{name}'", "42602", "reserved")
    db.fails("CREATE TABLE _delta_log (a int)", "42602", "reserved")
    assert contents(db.lake) == {}


def test_a_later_option_does_not_undo_one_that_keeps_data(db):
    db.write("log.csv", "a\n1\n")
    for options in ["APPEND, APPEND false", "OVERWRITE false, OVERWRITE"]:
        db.fails(f"COPY {ROW} TO 'log.csv' ({options})", "42601", "conflicting")
    assert (db.lake / "log.csv").read_text() == "a\n1\n"


def test_a_table_that_fails_after_its_first_megabytes_leaves_no_folder(db):
    rows = "SELECT random() AS x, random() AS y, 1 / (n - 1200000) AS a FROM range(1300000) r(n)"
    db.run("SET datafusion.execution.target_partitions = 1")
    db.fails(f"CREATE TABLE t AS {rows}", "22012")
    assert not (db.lake / "t").exists()


def test_a_folder_of_csv_files_is_not_called_damaged_parquet(db):
    db.write("mail/a.csv", "k\n1\n")
    db.fails("CREATE EXTERNAL TABLE t STORED AS PARQUET LOCATION 'mail/'", "42809", "holds csv files", "STORED AS csv")
