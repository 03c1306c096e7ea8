"""JSON files as people save them, with and without an index."""

import gzip
import json
from datetime import UTC, date, datetime
from decimal import Decimal

import pytest

RECORDS = [
    {"id": 1, "name": "Zoë", "day": "2024-01-31", "tags": ["a", "b"], "home": {"city": "Oslo", "zip": "0150"}},
    {"name": 'say "hi"\n', "id": 2, "score": 1.5, "tags": [], "home": {"city": "Rome"}},
    {"id": 3, "name": None, "score": 2},
]
COLUMNS = "id int8, name text, day date, tags text[], home json, score float8"
ROWS = [
    (1, "Zoë", date(2024, 1, 31), ["a", "b"], {"city": "Oslo", "zip": "0150"}, None),
    (2, 'say "hi"\n', None, [], {"city": "Rome", "zip": None}, 1.5),
    (3, None, None, None, None, 2.0),
]
LINES = "".join(json.dumps(record, ensure_ascii=False) + "\n" for record in RECORDS)
FORMS = {
    "lines.jsonl": LINES,
    "lines.NDJSON": LINES.replace("\n", "\r\n\r\n").rstrip(),
    "no_extension": LINES,
    "array.json": json.dumps(RECORDS),
    "pretty_array.json": "\n" + json.dumps(RECORDS, indent=2),
    "pretty_records.json": "\n".join(json.dumps(record, indent="\t") for record in RECORDS),
    "bom.json": json.dumps(RECORDS).encode("utf-8-sig"),
    "utf16.json": json.dumps(RECORDS, indent=4, ensure_ascii=False).encode("utf-16"),
    "windows1252.json": LINES.encode("cp1252"),
    "packed.json.gz": gzip.compress(LINES.encode()),
}


@pytest.mark.parametrize("name", FORMS)
def test_a_saved_form_reads_as_the_clean_file(db, name):
    db.check_file(name, FORMS[name], COLUMNS, ROWS)


READINGS = {
    "unlike kinds": ('{"a": 1}\n{"a": "x"}\n{"a": [1, 2]}', "a text", [("1",), ("x",), ("[1, 2]",)]),
    "digits in a string": ('{"a": "007", "b": "12"}', "a text, b text", [("007", "12")]),
    "times": (
        '{"a": "2024-01-31T10:00:00", "b": "2024-01-31T10:00:00.5Z", "c": "01/02/2024"}',
        "a timestamp, b timestamptz, c text",
        [(datetime(2024, 1, 31, 10), datetime(2024, 1, 31, 10, 0, 0, 500000, UTC), "01/02/2024")],
    ),
    "beyond bigint": ('{"a": 1}\n{"a": 99999999999999999999}', "a numeric(38,0)", [(1,), (Decimal("9" * 20),)]),
    "letter case": ('{"id": 1}\n{"ID": 2}', "id int8", [(1,), (2,)]),
    "both cases": ('{"id": 1, "ID": 2}', "id int8, ID_1 int8", [(1, 2)]),
    "only nulls": ('{"a": null, "b": [], "c": {}}', "a text, b text[], c text", [(None, [], "{}")]),
    "objects in arrays": ('{"a": [{"x": 1}, {"y": 2}]}', "a json", [([{"x": 1, "y": None}, {"x": None, "y": 2}],)]),
    "bare values": ("[1, 2, null]", "json int8", [(1,), (2,), (None,)]),
    "an array a line": ("[1, 2]\n[3]\n", "json int8[]", [([1, 2],), ([3],)]),
    "pages of records": ('[{"a": 1}, {"a": 2}]\n[{"a": 3}]\n', "a int8", [(1,), (2,), (3,)]),
    "an empty array": ("[]", "json text", []),
}


@pytest.mark.parametrize("case", READINGS)
def test_a_reading(db, case):
    contents, columns, rows = READINGS[case]
    db.write("t.json", contents)
    assert db.columns("'t.json'") == columns
    db.check("SELECT * FROM 't.json'", rows)


def test_a_nested_member_is_a_key(db):
    db.write("t.json", LINES)
    db.run("CREATE INDEX i ON 't.json' ((home.city)) INCLUDE (id)")
    db.check("SELECT id FROM 't.json' WHERE home.city = 'Rome'", [(2,)], using="i")


def test_members_match_by_name_across_files(db):
    db.write("t/a.json", '{"id": 1, "o": {"x": 1}}')
    db.write("t/b.json", '[{"o": {"y": "s", "x": 2.5}, "id": 2}]')
    db.check("SELECT * FROM 't'", [(1, {"x": 1.0, "y": None}), (2, {"x": 2.5, "y": "s"})])


def test_a_fault_names_its_line(db):
    db.write("t.json", '{"a": 1}\n{"a": 2,}\n{"a": 3}\n')
    db.fails("SELECT * FROM 't.json'", "22P02", "t.json", "line 2", "ignore_errors")
    db.check("SELECT * FROM read_json('t.json', ignore_errors => true)", [(1,), (3,)])
    db.write("t.json", '[\n{"a": 1},\n{"a": 2}\n')
    db.fails("SELECT * FROM 't.json'", "22P02", "never closed")
    db.write("t.json", '{"a": 1}\n{"a": "' + "x" * 5000 + '"}\n')
    db.fails("SELECT * FROM read_json('t.json', maximum_object_size => 1000)", "54000", "line 2")


def test_what_the_sample_missed_is_an_error_and_never_dropped(db):
    db.write("t.json", '{"a": 1}\n{"a": 2, "b": 3}\n')
    db.fails("SELECT * FROM read_json('t.json', sample_size => 1)", "22P04", "line 2", '"b"', "sample_size")
    db.check("SELECT * FROM read_json('t.json', columns => {'a': 'int'})", [(1,), (2,)])
    db.write("t.json", '{"a": 1}\n{"a": 2.5}\n')
    db.fails("SELECT * FROM read_json('t.json', sample_size => 1)", "22P02", "line 2", "2.5")


def test_deep_nesting_is_kept_as_text(db):
    db.write("t.json", '{"id": 1, "a": ' + "[" * 100_000 + "]" * 100_000 + "}")
    db.run("CREATE EXTERNAL TABLE t STORED AS JSON LOCATION 't.json'")
    assert db.value("SELECT id FROM t WHERE a IS NOT NULL") == 1


@pytest.mark.parametrize("indent", [None, 1])
def test_a_large_file_gives_each_record_once(start_server, lake, indent):
    records = (json.dumps({"id": n, "o": {"note": "x" * 300}}, indent=indent) for n in range(12_000))
    (lake / "t.json").write_text("\n".join(records))
    assert start_server("--threads", 4).sql("SELECT count(o), sum(id) FROM 't.json'") == [(12_000, sum(range(12_000)))]
