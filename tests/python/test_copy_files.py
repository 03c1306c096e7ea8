"""COPY FROM a file loads what FROM STDIN would, and also takes the local spellings that STDIN refuses."""

import gzip
from datetime import date, datetime
from decimal import Decimal

import pytest
from lakes import Db


@pytest.fixture
def db(module_server):
    db = Db(module_server)
    yield db
    db.run("DROP TABLE t")


def load(db, columns, contents, options="", name="load.csv"):
    db.run(f"CREATE TABLE t ({columns})")
    db.write(name, contents)
    db.run(f"COPY t FROM '{name}' {options and f'({options})'}")


TEXTS = "a text, b text"
# The columns, the file, options besides the format, and the rows that PostgreSQL loads.
EXACT = {
    "words": (TEXTS, "ann,oslo\nbob,rome", "", [("ann", "oslo"), ("bob", "rome")]),
    "nulls": (TEXTS, ',\nNULL,""\n\\N,null\n,\n', "", [(None, None), ("NULL", ""), ("\\N", "null"), (None, None)]),
    "a named null": (TEXTS, 'x,"x"\n,\n', ", NULL 'x'", [(None, "x"), ("", "")]),
    "forced": (TEXTS, '"",\n', ", FORCE_NULL (a), FORCE_NOT_NULL (b)", [(None, "")]),
    "spaces": (TEXTS, 'a , x\n c, "d"\n', "", [("a ", " x"), (" c", " d")]),
    "quotes": (TEXTS, 'x"y,z"w,\'q\'\n"C:\\",""""\n', "", [("xy,zw", "'q'"), ("C:\\", '"')]),
    "escapes": (TEXTS, '"x\\"y","\\\\ \\t"\n', ", ESCAPE '\\'", [('x"y', "\\ \\t")]),
    "other delimiters": (TEXTS, "p;q;r,s\nt;u;v,w\n", "", [("p;q;r", "s"), ("t;u;v", "w")]),
    "a sparse first row": (TEXTS, "Sales report,\nx,y\nz,1\n", "", [("Sales report", None), ("x", "y"), ("z", "1")]),
    "one column": ("a text", "\nx;y\n\n", "", [(None,), ("x;y",), (None,)]),
    "a header": (TEXTS, "x\nann,oslo\nbo,rome\n", ", HEADER", [("ann", "oslo"), ("bo", "rome")]),
    "no header": (TEXTS, "a,b\n", ", HEADER false", [("a", "b")]),
    "years": ("a text, b int", "N,2022\nS,5\n", "", [("N", 2022), ("S", 5)]),
    "points": ("a float8, b numeric(6,3)", "1.125;1.125\n", ", DELIMITER ';'", [(1.125, Decimal("1.125"))]),
    "PostgreSQL's spellings": (
        "a bool, b date, c date, d int, e timestamp, f int[], g bytea",
        'on,01/02/2024,20240131, 007 ,epoch,"{1,NULL}",\\x00ff\n',
        "",
        [(True, date(2024, 1, 2), date(2024, 1, 31), 7, datetime(1970, 1, 1), [1, None], b"\0\xff")],
    ),
}


@pytest.mark.parametrize("case", EXACT)
def test_a_file_loads_as_stdin_does(db, case):
    columns, contents, options, rows = EXACT[case]
    load(db, columns, contents, f"FORMAT csv{options}")
    db.check("SELECT * FROM t", rows)
    with db.connection.cursor().copy(f"COPY t FROM STDIN (FORMAT csv{options})") as copy:
        copy.write(contents)
    db.check("SELECT * FROM t", rows * 2)


FORGIVEN = {
    "names": (TEXTS, "A,b\nx,y\n", "", [("x", "y")]),
    "a title above names": (TEXTS, "Sales\n\na,b\nx,y\n", "", [("x", "y")]),
    "words above numbers": ("a text, b numeric(4,1)", "who,sum\nx,1.5\n", "", [("x", Decimal("1.5"))]),
    "tabs": (TEXTS, "x\t\\N\nNULL\ty\n", "", [("x", None), ("NULL", "y")]),
    "inches": (TEXTS, 'x,5" nail\n', "", [("x", '5" nail')]),
    "pandas and R": ("a int, b float8", "1.0,NA\n", "", [(1, None)]),
    "German": (
        "a float8, b date, c text",
        gzip.compress("a;b;c\n1.200,5;31.01.2024;Zoë\n".encode("cp1252")),
        "",
        [(1200.5, date(2024, 1, 31), "Zoë")],
    ),
    "options": (
        "a numeric(6,2), b timestamp",
        "1,25;01/02/2024 10:30\n",
        "DELIMITER ';', DECIMAL_SEPARATOR ',', DATEFORMAT '%d/%m/%Y'",
        [(Decimal("1.25"), datetime(2024, 2, 1, 10, 30))],
    ),
    "bad rows": ("a int, b date", "1,2024-01-31\nx,2024-01-31\n2,y\n", "IGNORE_ERRORS", [(1, date(2024, 1, 31))]),
}


@pytest.mark.parametrize("case", FORGIVEN)
def test_a_file_that_stdin_would_not_take(db, case):
    columns, contents, options, rows = FORGIVEN[case]
    load(db, columns, contents, options)
    db.check("SELECT * FROM t", rows)


@pytest.mark.parametrize(
    ("contents", "sqlstate", "words"),
    [("1,x\n2,3\n", "22P02", "line 1"), ("1,2\n3\n", "22P04", "line 2"), ('1,"1,200"\n', "22P02", "ambiguous")],
)
def test_a_bad_file_loads_nothing(db, contents, sqlstate, words):
    db.run("CREATE TABLE t (a int, b int)")
    db.write("bad.csv", contents)
    db.fails("COPY t FROM 'bad.csv'", sqlstate, words)
    db.check("SELECT * FROM t", [])


def test_partitions_fill_the_last_columns(db):
    db.run("CREATE TABLE t (a text, b text, p int)")
    db.write("parts/p=1/x.csv", "a,b\nx,007\n")
    db.run("COPY t FROM 'parts'")
    db.check("SELECT * FROM t", [("x", "007", 1)])


def test_json_is_read_by_the_tables_types(db):
    columns = "n numeric(20,2), s text, f text, i bigint, ns numeric(20,2)[], ss text[], bs bool[], j jsonb, b bool"
    contents = """
        {"n": 12345678901234567.56, "s": "2024-01-31T10:00:00Z", "f": 1.50, "i": 1.0, "j": "x", "b": true,
         "ns": [12345678901234.56, null], "ss": ["2024-01-31T10:00:00"], "bs": [false], "extra": 1}
        {"n": 1e2, "j": {"k": 1}}
    """
    load(db, columns, contents, name="load.json")
    first = (Decimal("12345678901234567.56"), "2024-01-31T10:00:00Z", "1.50", 1)
    first += ([Decimal("12345678901234.56"), None], ["2024-01-31T10:00:00"], [False], "x", True)
    db.check("SELECT * FROM t", [first, (Decimal("100.00"), *[None] * 6, {"k": 1}, None)])


@pytest.mark.parametrize("format", ["csv", "json"])
def test_structs_are_loaded_from_their_json(db, format):
    struct = "{'n': 1, 'd': 1.25, 's': 'a,\"b', 'b': '\\x00ff'::bytea, 'ds': ARRAY[date '2024-01-31']}"
    db.run(f"CREATE TABLE t AS SELECT {struct} AS s, ARRAY[{{'a': 1}}] AS l UNION ALL SELECT NULL, NULL")
    db.run(f"COPY t TO 'structs.{format}'; COPY t FROM 'structs.{format}'")
    rows = [(1, Decimal("1.25"), 'a,"b', b"\0\xff", [date(2024, 1, 31)], [{"a": 1}]), (None,) * 6]
    db.check("SELECT s.n, s.d, s.s, s.b, s.ds, l FROM t", rows * 2)
