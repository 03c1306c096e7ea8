"""Which files a path takes in, which it passes over with a notice, and which formats and folders it refuses."""

import io
import re
import zipfile

import pyarrow as pa
import pyarrow.orc
import pytest
from deltalake import write_deltalake
from lakes import Db


def zipped(*names):
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        for name in names:
            archive.writestr(name, "n\n1\n")
    return file.getvalue()


def arrow(opener):
    table = pa.table({"n": [1]})
    with opener(file := io.BytesIO(), table.schema) as writer:
        writer.write_table(table)
    return file.getvalue()


def orc():
    pyarrow.orc.write_table(pa.table({"n": [1]}), file := io.BytesIO())
    return file.getvalue()


FOREIGN = [
    ("xlsx", "Excel", zipped("[Content_Types].xml", "xl/workbook.xml")),
    ("xls", "Excel", b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + bytes(16)),
    ("zip", "zip", zipped("a.csv")),
    ("feather", "Arrow", arrow(pa.ipc.new_file)),
    ("arrows", "Arrow", arrow(pa.ipc.new_stream)),
    ("orc", "ORC", orc()),
    ("avro", "Avro", b'Obj\x01\x02\x16avro.schema\x0c"long"\0' + b"s" * 16),
]


def numbers(db, source):
    return [n for (n,) in db.rows(f"SELECT n FROM {source}")]


def test_strays_are_passed_over_and_named_once_for_each_connection(db):
    for number, name in enumerate(["a.csv", "a.csv.1", "part-0002", "b.dat"]):
        db.write(f"t/{name}", f"n\n{number}\n")
    strays = ["notes.yaml", "a.csv.old", "a.csv.bak2", "a.csv:Zone.Identifier", "b.txt", "c.csv.zip", "d.xlsx"]
    strays += ["Makefile", "e.unheard", "f.orc"]
    for name in [*strays, "Icon\r", "$RECYCLE.BIN/a.csv", "@eaDir/a.csv/x1"]:
        db.write(f"t/{name}", "n\n9\n")
    db.run("CREATE EXTERNAL TABLE t STORED AS CSV LOCATION 't'")
    for source in ["'t'", "t", "read_csv('t/')"]:
        assert numbers(db, source) == [0, 1, 2, 3]
    [notice] = db.notices
    detected = db.value("SELECT detected FROM hyperspace.tables")
    assert all(f'"t/{name}"' in notice and name in detected for name in strays)

    other = Db(db.server)
    assert numbers(other, "t") == [0, 1, 2, 3] and other.notices == [notice]
    assert numbers(db, "'t/*.*'") == [0, 1, 3]
    assert numbers(db, "'t/*.old'") == numbers(db, "'t/e.unheard'") == [9]


def test_a_stray_beside_parquet_is_judged_by_its_bytes(db):
    for number, name in enumerate(["a.parquet", "b.pqt", "a.parquet.old"]):
        db.write(f"t/{name}", {"n": [number]})
    db.write("t/c.unheard", "text")
    assert numbers(db, "'t'") == [0, 1]


def test_a_table_of_the_first_release_keeps_its_files(start_server):
    db = Db(start_server())
    db.write("t/a.csv", "n\n1\n")
    db.write("t/b.export", "n\n2\n")
    db.run("CREATE EXTERNAL TABLE t STORED AS CSV LOCATION 't'")
    assert numbers(db, "t") == [1]
    db.server.stop()
    for entry in (db.lake / ".hyperspace").rglob("*.json"):
        entry.write_text(re.sub(r',\s*"skips_strays":\s*true', "", entry.read_text()))
    assert numbers(Db(start_server()), "t") == [1, 2]


@pytest.mark.parametrize("place", ["disk", "bucket"])
def test_brackets_braces_and_lists(request, place):
    if place == "disk":
        db = request.getfixturevalue("db")
        root, write = "t", lambda name, text: db.write(f"t/{name}", text)
    else:
        db, bucket = request.getfixturevalue("connect_s3")(), request.getfixturevalue("bucket")
        root, write = f"{bucket.url}/data/t", lambda name, text: bucket.put(f"data/t/{name}", text.encode())
    names = ["run[1]/a.csv", "run1/a.csv", "run2/a.csv", "run2/b.tsv", "x/{a,b}.csv", "x/a.csv", "_h/c,d.old"]
    for number, name in enumerate(names):
        write(name, f"n\n{number}\n")
    for glob, expected in {
        "run[1]/*.csv": [0],
        "**/run[1]/*.csv": [0],
        "run[12]/*.csv": [1, 2],
        "run{1,2,3}/a.csv": [1, 2],
        "{run2/*.{csv,tsv},run[1]}": [0, 2, 3],
        "{run1,run?}/a.csv": [1, 2],
        "x/{a,b}.csv": [4],
    }.items():
        assert numbers(db, f"'{root}/{glob}'") == expected, glob

    def listed(*paths):
        return f"read_csv([{', '.join(repr(f'{root}/{path}') for path in paths)}])"

    assert numbers(db, listed("x/a.csv")) == [5]
    assert numbers(db, listed("run[1]/a.csv", "run2", "_h/c,d.old", "run1/*.csv")) == [0, 1, 2, 3, 6]
    db.fails(f"SELECT * FROM {listed('x/a.csv', 'x/missing.csv')}", "58P01", "missing.csv")
    db.fails(f"SELECT * FROM {listed('run1/a.csv', 'run1')}", "22023", "twice")
    db.fails("SELECT * FROM read_csv([])", "22023")
    db.fails(f"SELECT * FROM '{root}/{'{a,b}' * 20}'", "54000")

    db.run(f"CREATE VIEW v AS SELECT * FROM {listed('run1', 'run2')}")
    write("run1/new.csv", "n\n7\n")
    assert numbers(db, "v") == [1, 2, 3, 7]


def test_braces_and_lists_stay_in_the_lake(db):
    db.write("a.csv", "n\n1\n")
    db.write("../outside.csv", "n\n2\n")
    for source in ["'{a,../outside}.csv'", "'{.,..}/*.csv'", "read_csv(['a.csv', '../outside.csv'])"]:
        db.fails(f"SELECT * FROM {source}", "42501")


def test_other_formats_are_refused_by_name(db):
    for extension, name, contents in FOREIGN:
        paths = [f"{extension}/a.{extension}", f"{extension}.csv", f"{extension}.parquet", f"parts.{extension}/0_0"]
        for path in paths:
            db.write(path, contents)
        for source in [f"'{paths[0]}'", f"'{extension}/'", f"read_csv('{extension}/')", f"'{extension}/*.{extension}'"]:
            db.fails(f"SELECT * FROM {source}", "0A000", name)
        if extension != "xls":
            db.fails(f"SELECT * FROM '{paths[1]}'", "22P04", name)
            db.fails(f"SELECT * FROM '{paths[2]}'", "0A000", name)
            db.fails(f"SELECT * FROM 'parts.{extension}'", "0A000", name)
    db.write("a.xml", '<?xml version="1.0"?>\n<a>1</a>\n')
    db.fails("SELECT * FROM 'a.xml'", "0A000", "XML")
    db.write("people.xls", "ORCID\tn\nx\t1\n")
    assert numbers(db, "'people.xls'") == [1]


@pytest.mark.parametrize(
    ("log", "name"),
    [(".hoodie/hoodie.properties", "Hudi"), ("_spark_metadata/0", "Spark"), ("metadata/v1.metadata.json", "Iceberg")],
)
def test_a_table_with_another_log_is_refused(db, log, name):
    db.write(f"above/t/{log}", "{}")
    db.write("above/t/data/p=1/a.parquet", {"n": [1]})
    for path in ["above", "above/t", "above/t/data/", "above/t/data/p=1", "above/t/d*"]:
        db.fails(f"SELECT * FROM '{path}'", "42809", name, '"above/t"')
    assert numbers(db, "'above/t/data/p=1/a.parquet'") == [1] and db.notices == []
    assert numbers(db, "read_parquet('above/t/data')") == numbers(db, "'above/t/**/*.parquet'") == [1]
    assert any(name in notice for notice in db.notices)


def test_a_partition_of_a_delta_table_is_refused(db):
    for n in [1, 2]:
        write_deltalake(db.lake / "t", pa.table({"p": [1], "n": [n]}), partition_by=["p"], mode="overwrite")
    (db.lake / "link").symlink_to("t/p=1")
    for path in ["t/p=1/", "t/p=1/*", "t/p=*", "link"]:
        db.fails(f"SELECT * FROM '{path}'", "42809", "Delta", "Read 't'")
    assert numbers(db, "'t'") == [2]


def test_a_folder_of_a_table_in_a_bucket_is_refused(connect_s3, bucket):
    db = connect_s3()
    bucket.put("data/t/_spark_metadata/0", b"v1")
    bucket.put("data/t/p=1/a.csv", b"n\n1\n")
    for path in ["t", "t/p=1"]:
        db.fails(f"SELECT * FROM '{bucket.url}/data/{path}'", "42809", "Spark")
