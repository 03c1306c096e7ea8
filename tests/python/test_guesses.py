"""No CSV or JSON file is misread in silence: every byte is read, and a guess is sound, told, or an error."""

import bz2
import gzip
import json
import lzma
import random
from datetime import date

import pyarrow as pa
import pytest
from lakes import Db

NAN = float("nan")
INF = float("inf")
PACKERS = {
    "gz": gzip.compress,
    "bz2": bz2.compress,
    "xz": lambda data: lzma.compress(data, preset=0),
    "zst": lambda data: pa.compress(data, "zstd", asbytes=True),
}


@pytest.fixture
def db(module_server):
    """A new connection, which has been told nothing yet."""
    return Db(module_server)


@pytest.mark.parametrize("extension", PACKERS)
def test_every_compressed_stream_is_read(db, extension):
    pack = PACKERS[extension]
    noise = random.Random(1)
    text = ("id,noise\n" + "".join(f"{n},x{noise.randbytes(40).hex()}\n" for n in range(4000))).encode()
    streams = [pack(piece) for piece in (b"", text[:5], text[5:200_001], b"", text[200_001:])]
    if extension == "zst":
        # As pzstd does, put a frame to be skipped before each.
        streams = [b"\x50\x2a\x4d\x18\x04\0\0\0size" + stream for stream in streams]
    whole = b"".join(streams)
    query = f"SELECT count(noise), sum(id) FROM 'streams.csv.{extension}'"

    db.write(f"streams.csv.{extension}", whole)
    db.check(query, [(4000, sum(range(4000)))])
    for damaged in (whole[:-3], whole + b"4000,a line that was appended\n"):
        db.write(f"streams.csv.{extension}", damaged)
        db.fails(query, "22P04", "damaged or cut short")


# The file, the options, the columns, the rows, and a word of the notice if there is one.
READINGS = {
    "lists have no vote": (
        'sizes,weight\n"38,40",1.125\n',
        "",
        "sizes text, weight float8",
        [("38,40", 1.125)],
        "weight",
    ),
    "text has no vote": (
        "sizes;weight\n38,40;1.125\nx;2.250\n",
        "types => {'sizes': 'text'}, decimal_separator => '.'",
        "sizes text, weight float8",
        [("38,40", 1.125), ("x", 2.25)],
        None,
    ),
    "declared text has no vote": (
        'sizes,weight\n"38,05",1.125\n',
        "types => {'sizes': 'text', 'weight': 'double'}",
        "sizes text, weight float8",
        [("38,05", 1.125)],
        None,
    ),
    "a number has a vote": ('a,b\n"1.200,50",1.125\n', "", "a float8, b int8", [(1200.5, 1125)], None),
    "between semicolons too": ("a;b\n3,5;1.125\n", "", "a float8, b int8", [(3.5, 1125)], None),
    "a lone decimal comma": ('a,b\n"3,5",x\n', "", "a float8, b text", [(3.5, "x")], "decimal comma"),
    "one column of lists": ("tags\na;b\nc;d\n", "", "tags text", [("a;b",), ("c;d",)], None),
    "uneven lists": (
        "my tags\na\nb|c\nd|e|f\ng|h\n",
        "",
        "my tags text",
        [("a",), ("b|c",), ("d|e|f",), ("g|h",)],
        None,
    ),
    "one column of prose": ("who\nLee, Al\nRoe, Bo\n", "", "who text", [("Lee, Al",), ("Roe, Bo",)], None),
    "a sparse header": (
        "name,,\nann,oslo,red\ncy,rome,blue\n",
        "",
        "name text, column1 text, column2 text",
        [("ann", "oslo", "red"), ("cy", "rome", "blue")],
        None,
    ),
    "a sparse header that is announced": (
        "first name,,\nann,oslo,red\ncy,rome,blue\n",
        "header => true",
        "first name text, column1 text, column2 text",
        [("ann", "oslo", "red"), ("cy", "rome", "blue")],
        None,
    ),
    "a title": ("Sales\nMay\na,b\n1,2\n", "", "a int8, b int8", [(1, 2)], "skipped 2 lines"),
    "a title that is announced": ("Sales\na,b\n1,2\n", "skip => 1", "a int8, b int8", [(1, 2)], None),
    "a year": ("state,2022\nNorth,5\n", "", "state text, 2022 int8", [("North", 5)], "header"),
    "falling years": ("state,2023,2022\nN,5,6\n", "", "state text, 2023 int8, 2022 int8", [("N", 5, 6)], "header"),
    "days": ("state,2024-01-31\nNorth,5\n", "", "state text, 2024-01-31 int8", [("North", 5)], "header"),
    "years as data": ("ann,1990\nbo,1985\n", "", "column0 text, column1 int8", [("ann", 1990), ("bo", 1985)], None),
    "a year under given names": (
        "N,2022\nS,5\n",
        "names => ['a', 'b']",
        "a text, b int8",
        [("N", 2022), ("S", 5)],
        None,
    ),
    "R with semicolons": ('"a";"b"\n"r1";1;2\n', "", "column0 text, a int8, b int8", [("r1", 1, 2)], "row names"),
    "R with spaces": (
        '"a" "b"\n"1" "x y" 2\n"2" "z" NA\n',
        "",
        "column0 int8, a text, b int8",
        [(1, "x y", 2), (2, "z", None)],
        "row names",
    ),
    "backslashes": (
        'k,s\n1,"C:\\temp\\new"\n2,"say \\"hi\\" \\\\"\n3,"\\\\host\\share"\n',
        "",
        "k int8, s text",
        [(1, "C:\\temp\\new"), (2, 'say "hi" \\'), (3, "\\\\host\\share")],
        None,
    ),
    "apostrophes": ("k,s\n1,'a,b'\n", "", "k int8, s text", [(1, "a,b")], None),
    "apostrophes as text": ("k,s\n1,'a'\n", "", "k int8, s text", [(1, "'a'")], None),
    "long identifiers": (
        "id\n912345678901234567\n9.12346E+17\n",
        "",
        "id text",
        [("912345678901234567",), ("9.12346E+17",)],
        None,
    ),
    "a code page": ("a,b\n1,Zoë\n".encode("cp1252"), "", "a int8, b text", [(1, "Zoë")], "windows-1252"),
    "a named code page": ("a\nŁódź\n".encode("cp1250"), "encoding => 'cp1250'", "a text", [("Łódź",)], None),
    "a century": ("a\n6/17/47\n", "", "a date", [(date(2047, 6, 17),)], "century"),
    "a year that may be first": ("a\n24/03/15\n", "", "a date", [(date(2015, 3, 24),)], "year last"),
    "a year that is first": ("a\n24/03/15\n", "dateformat => '%y/%m/%d'", "a date", [(date(2024, 3, 15),)], None),
    "a format is not overruled": ("a\n25/12/20\n", "dateformat => '%m/%d/%y'", "a text", [("25/12/20",)], None),
}


@pytest.mark.parametrize("case", READINGS)
def test_a_reading_and_its_notice(db, case):
    contents, options, columns, rows, word = READINGS[case]
    db.write(f"{case}.csv", contents)
    source = f"read_csv('{case}.csv'{options and ', '}{options})"
    assert db.columns(source) == columns
    db.check(f"SELECT * FROM {source}", rows)
    assert [word in notice.replace(case, "") for notice in db.notices] == ([True] if word else []), db.notices


def test_a_table_shows_what_was_guessed(db):
    db.write("shown.csv", "Café\nname,born\nZoë,6/17/47\n".encode("cp1252"))
    db.run("CREATE EXTERNAL TABLE shown STORED AS CSV LOCATION 'shown.csv'")
    detected = db.value("SELECT detected FROM hyperspace.tables WHERE name = 'shown'")
    assert all(word in detected for word in ("skipped 1 line", "guessed the encoding", "century"))


def test_a_late_accent_is_told_of_or_refused(db):
    db.write("late.csv", ("id,name\n" + f"1,{'x' * 1000}\n" * 4500 + "2,Zoë\n").encode("cp1252"))
    assert db.run("SELECT name FROM 'late.csv' WHERE id = 2") == [("Zoë",)]
    assert "windows-1252" in db.notices[0]
    db.fails("SELECT max(name) FROM read_csv('late.csv', sample_size => 9)", "22021", "line 4502", "encoding")


@pytest.mark.parametrize("options", ["", "OPTIONS (ignore_errors true)"])
def test_an_ambiguity_fails_only_the_queries_that_use_it(db, options):
    name = f"open{len(options)}"
    db.write(f"{name}.csv", 'id,day,n\n1,01/02/2024,"1,200"\n2,03/04/2024,"2,500"\n')
    db.run(f"CREATE EXTERNAL TABLE {name} STORED AS CSV LOCATION '{name}.csv' {options}")
    db.run(f"CREATE INDEX ON {name} (id)")
    db.check(f"SELECT count(*), sum(id) FROM {name}", [(2, 3)])
    db.fails(f"SELECT id FROM {name} WHERE day > '2024-01-15'", "22007", "line 2", "dateformat")
    db.fails(f"SELECT n FROM {name} WHERE id = 1", "22P02", "line 2", "decimal_separator")
    db.fails(f"CREATE INDEX ON {name} (day)", "22007")


@pytest.mark.parametrize(
    ("name", "first", "value", "later", "sqlstate"),
    [
        ("points", "id,v\n1,1.125\n", 1.125, 'id,v\n2,"1,5"\n', "22P02"),
        ("commas", "id;v\n1;1,125\n", 1.125, "id;v\n2;1.5\n", "22P02"),
        ("orders", "id,v\n1,01/02/2024\n", date(2024, 2, 1), "id,v\n2,02/13/2024\n", "22007"),
    ],
)
def test_a_later_file_never_changes_an_earlier_one(db, name, first, value, later, sqlstate):
    proofs = {"commas": "id;v\n0;1,5\n", "orders": "id,v\n0,13/02/2024\n"}
    db.write(f"{name}/proof.csv", proofs.get(name, ""))
    db.write(f"{name}/first.csv", first)
    db.run(f"CREATE EXTERNAL TABLE {name} STORED AS CSV LOCATION '{name}'")
    db.run(f"CREATE INDEX ON {name} (id) INCLUDE (v)")
    db.check(f"SELECT v FROM {name} WHERE id = 1", [(value,)])

    db.write(f"{name}/proof.csv", later)
    db.fails(f"SELECT v FROM {name} WHERE id = 1", sqlstate, "first.csv")
    db.check(f"SELECT id FROM {name}", [(1,), (2,)])


def test_a_table_of_the_first_release_keeps_its_reading(start_server, lake):
    db = Db(start_server())
    db.write("t.csv", "South,1\n")
    db.run("CREATE EXTERNAL TABLE t STORED AS CSV LOCATION 't.csv'")
    db.server.stop()
    # That release stored the same entry, without this field.
    for path in lake.rglob("*.json"):
        entry = json.loads(path.read_text())
        for relation in entry.get("relations", []):
            del relation["source"]["detection"]
        path.write_text(json.dumps(entry))

    db = Db(start_server())
    db.write("t.csv", "North,2022\nSouth,5\n")
    db.check("SELECT * FROM t", [("North", 2022), ("South", 5)])
    db.check("SELECT * FROM 't.csv'", [("South", 5)])


def test_identifiers_are_not_rounded_by_another_files_floats(db):
    db.write("ids/a.csv", "id\n912345678901234567\n")
    db.write("ids/b.csv", "id\n9.12346E+17\n")
    db.fails("SELECT id FROM 'ids'", "22P02", "912345678901234567", "types")
    db.write("ids.json", '{"a": 1.5, "b": 9007199254740993}\n{"a": 9007199254740993, "b": 1}\n')
    db.check("SELECT * FROM 'ids.json'", [("1.5", 9007199254740993), ("9007199254740993", 1)])


def test_an_empty_object_fits_a_struct_and_is_otherwise_text(db):
    db.write("empty/a.json", '{"v": {}, "w": {}, "o": {"v": {}}}')
    db.write("empty/b.json", '{"v": 5, "w": {"x": 1}, "o": {"v": 5}}')
    db.run("CREATE EXTERNAL TABLE empty STORED AS JSON LOCATION 'empty'")
    db.check("SELECT * FROM empty", [("{}", {"x": None}, {"v": "{}"}), ("5", {"x": 1}, {"v": "5"})])


@pytest.mark.parametrize("indent", [None, 1])
def test_pythons_bare_floats(db, indent):
    records = [{"a": 1, "b": [NAN, -INF], "s": "NaN", "m": 1}, {"a": NAN, "b": [INF], "s": "x", "m": [NAN]}]
    db.write("bare.json", json.dumps(records, indent=indent))
    assert db.columns("'bare.json'") == "a float8, b float8[], s text, m text"
    db.check("SELECT a, b, s FROM 'bare.json'", [(1.0, [NAN, -INF], "NaN"), (NAN, [INF], "x")])
    db.check("SELECT m::json FROM 'bare.json'", [(1,), (["NaN"],)])
    db.write("bare.json", '{"a": NaN}\n{"a": Nan}\n')
    db.fails("SELECT * FROM 'bare.json'", "22P02", "line 2")
