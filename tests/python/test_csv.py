"""CSV files as people save them: each gives the rows of the clean one, with or without an index."""

import bz2
import gzip
import lzma
from datetime import UTC, date, datetime, time
from decimal import Decimal

import pyarrow as pa
import pytest

HEADER = ["id", "name", "amount", "day", "paid"]
CELLS = [
    ["1", "Zoë", "1200.5", "2024-01-31", "true"],
    ["2", "Café €", "-3.25", "2024-02-01", "false"],
    ["3", "Bob", "", "", ""],
]
COLUMNS = "id int8, name text, amount float8, day date, paid bool"
ROWS = [
    (1, "Zoë", 1200.5, date(2024, 1, 31), True),
    (2, "Café €", -3.25, date(2024, 2, 1), False),
    (3, "Bob", None, None, None),
]


def table(delimiter=",", end="\n", cell="{}", header=HEADER, **spellings):
    """The table as text. `spellings` gives the three cells of any column that is written another way."""
    rows = [
        [spellings[name][at] if name in spellings else own for name, own in zip(HEADER, row, strict=True)]
        for at, row in enumerate(CELLS)
    ]
    return "".join(delimiter.join(map(cell.format, row)) + end for row in [header, *rows])


CLEAN = table()
GERMAN = table(";", "\r\n", amount=["1.200,5", "-3,25", ""], day=["31.01.2024", "01.02.2024", ""])
FORMS = {
    "clean.csv": CLEAN,
    "semicolons.csv": table(";"),
    "tabs.tsv": table("\t"),
    "bars.txt": table("|"),
    "no_extension": CLEAN,
    "UPPER CASE.CSV": CLEAN,
    "excel_hint.csv": "sep=;\r\n" + table(";", "\r\n"),
    "spaces_after_commas.csv": table(", "),
    "all_quoted.csv": table(cell='"{}"'),
    "apostrophes.csv": table(cell="'{}'"),
    "trailing_delimiters.csv": table(end=",,\n"),
    "bom.csv": CLEAN.encode("utf-8-sig"),
    "bom_and_quotes.csv": table(cell='"{}"').encode("utf-8-sig"),
    "utf16.csv": table("\t", "\r\n").encode("utf-16"),
    "utf16_big_endian.csv": ("\ufeff" + CLEAN).encode("utf-16-be"),
    "utf16_unmarked.csv": CLEAN.encode("utf-16-le"),
    "windows1252.csv": CLEAN.encode("cp1252"),
    "crlf.csv": table(end="\r\n"),
    "cr.csv": table(end="\r"),
    "mixed_ends.csv": CLEAN.replace("\n", "\r\n", 2),
    "no_last_end.csv": CLEAN.rstrip("\n"),
    "title.csv": "Sales report\n" + CLEAN,
    "title_with_comma.csv": "Sales, first quarter\nPrinted 2024-04-01\n\n" + CLEAN,
    "title_from_a_sheet.csv": "Sales report,,,,\n,,,,\n" + CLEAN,
    "blank_rows_above.csv": "\n\n" + CLEAN,
    "empty_rows_below.csv": CLEAN + ",,,,\n,,,,\n\n\n",
    "empty_lines_between.csv": table(end="\n\n"),
    "spaced_header.csv": table(header=[" id", "name ", " amount ", "day", "paid"]),
    "german.csv": ("Umsätze;;;;\r\n" + GERMAN + ";;;;\r\n").encode("cp1252"),
    "american.csv": table(amount=['"1,200.5"', "-3.25", ""], day=["1/31/2024", "2/1/2024", ""]),
    "british.csv": table(day=["31/01/2024", "01/02/2024", ""]),
    "year_first.csv": table(day=["2024/01/31", "2024/02/01", ""]),
    "month_names.csv": table(day=["31 Jan 2024", "1 February 2024", ""]),
    "exponents.csv": table(amount=["1.2005e3", "-325E-2", ""]),
    "yes_no.csv": table(paid=["Yes", "NO", ""]),
    "t_f.csv": table(paid=["t", "f", ""]),
    "r_nulls.csv": table(amount=["1200.5", "-3.25", "NA"], paid=["TRUE", "FALSE", "NA"]),
    "sql_nulls.csv": table(amount=["1200.5", "-3.25", "NULL"], day=["2024-01-31", "2024-02-01", "\\N"]),
    "sheet_nulls.csv": table(amount=["1200.5", "-3.25", "#N/A"], day=["2024-01-31", "2024-02-01", "-"]),
    "packed.csv.gz": gzip.compress(CLEAN.encode()),
    "packed_unsaid.csv": gzip.compress(CLEAN.encode("utf-16")),
    "two_members.csv.gz": gzip.compress(CLEAN[:40].encode()) + gzip.compress(CLEAN[40:].encode()),
    "packed.csv.zst": pa.compress(GERMAN.encode(), "zstd", asbytes=True),
    "packed.csv.bz2": bz2.compress(CLEAN.encode()),
    "packed.csv.xz": lzma.compress(CLEAN.encode()),
}


@pytest.mark.parametrize("name", FORMS)
def test_a_saved_form_reads_as_the_clean_file(db, name):
    db.check_file(name, FORMS[name], COLUMNS, ROWS)


# The file, the options, the columns and the rows.
READINGS = {
    "quoted line breaks": ('a,b\n1,"x\r\ny, ""z"""\n2,w\n', "", "a int8, b text", [(1, 'x\r\ny, "z"'), (2, "w")]),
    "backslashes": ('a,b\n1,"say \\"hi\\", ok"\n2,w\n', "", "a int8, b text", [(1, 'say "hi", ok'), (2, "w")]),
    "a path in quotes": ('a,b\n1,"C:\\x\\"\n2,w\n', "", "a int8, b text", [(1, "C:\\x\\"), (2, "w")]),
    "inches": ('a\tb\n1\t5" nail\n2\t"Q" x\n', "", "a int8, b text", [(1, '5" nail'), (2, '"Q" x')]),
    "no header": ("1,x\n2,y\n", "", "column0 int8, column1 text", [(1, "x"), (2, "y")]),
    "only a header": ("a,b\n", "", "a text, b text", []),
    "one column": ("a\n1\n\n3\n\n", "", "a int8", [(1,), (None,), (3,)]),
    "all text": ("name,city\nann,Rome\n", "", "name text, city text", [("ann", "Rome")]),
    "odd names": ("a,A,,a\n1,2,3,4\n", "", "a int8, A_1 int8, column2 int8, a_2 int8", [(1, 2, 3, 4)]),
    "pandas index": (",a\n0,x\n1,y\n", "", "column0 int8, a text", [(0, "x"), (1, "y")]),
    "years as names": ("land,2022,2023\nde,1,2\n", "", "land text, 2022 int8, 2023 int8", [("de", 1, 2)]),
    "codes": (
        "zip,tel\n01234,+4712345678\n99999,\n",
        "",
        "zip text, tel text",
        [("01234", "+4712345678"), ("99999", None)],
    ),
    "NA in text": (
        'a,b\n1,NA\n2,NULL\n3,"NULL"\n4,x\n',
        "",
        "a int8, b text",
        [(1, "NA"), (2, None), (3, "NULL"), (4, "x")],
    ),
    "a lone F": ("a,sex\n1,F\n2,F\n", "", "a int8, sex text", [(1, "F"), (2, "F")]),
    "beyond bigint": ("a\n1\n99999999999999999999\n", "", "a numeric(38,0)", [(1,), (Decimal("9" * 20),)]),
    "not a number": (
        "a,b\n1,NaN\n2,-inf\n3,1.5\n",
        "",
        "a int8, b float8",
        [(1, float("nan")), (2, float("-inf")), (3, 1.5)],
    ),
    "versions": ("a,b\n1,1.2.3\n2,10.0.0.1\n", "", "a int8, b text", [(1, "1.2.3"), (2, "10.0.0.1")]),
    "times": (
        "a,b,c\n1/31/2024 1:05 PM,2024-01-31T10:00:00+02:00,07:30\n",
        "",
        "a timestamp, b timestamptz, c time",
        [(datetime(2024, 1, 31, 13, 5), datetime(2024, 1, 31, 8, tzinfo=UTC), time(7, 30))],
    ),
    "points put the day first": ("a\n01.02.2024\n", "", "a date", [(date(2024, 2, 1),)]),
    "another column decides": (
        "a,b\n01/02/2024,13/02/2024\n",
        "",
        "a date, b date",
        [(date(2024, 2, 1), date(2024, 2, 13))],
    ),
    "delim": ("a:b\n1:2\n", "delim => ':'", "a int8, b int8", [(1, 2)]),
    "sep as DuckDB has it": ("a;b\n1;2\n", "sep = ',', header = true", "a;b text", [("1;2",)]),
    "header off": ("a,b\n1,2\n", "header => false", "column0 text, column1 text", [("a", "b"), ("1", "2")]),
    "header on": ("1,2\n3,4\n", "header => true", "1 int8, 2 int8", [(3, 4)]),
    "names": ("1,2\n", "names => ['x', 'y']", "x int8, y int8", [(1, 2)]),
    "skip": ("x,y\na,b\n1,2\n", "skip => 1", "a int8, b int8", [(1, 2)]),
    "comment": ("a,b\n#no\n1,2\n", "comment => '#'", "a int8, b int8", [(1, 2)]),
    "quote": ("a,b\n1,~x,y~\n", "quote => '~'", "a int8, b text", [(1, "x,y")]),
    "no quote": ('a,b\n1,"x\n', "quote => ''", "a int8, b text", [(1, '"x')]),
    "encoding": ("a,b\n1,Привет\n".encode("cp1251"), "encoding => 'windows-1251'", "a int8, b text", [(1, "Привет")]),
    "nullstr": ("a,b\n-999,NULL\n1,?\n", "nullstr => ['-999', '?']", "a int8, b text", [(None, "NULL"), (1, None)]),
    "quoted empty": (
        'a,b\n1,""\n2,\n3,x\n',
        "allow_quoted_nulls => false",
        "a int8, b text",
        [(1, ""), (2, None), (3, "x")],
    ),
    "decimal comma": ("a;b\n1,200;x\n", "decimal_separator => ','", "a float8, b text", [(1.2, "x")]),
    "thousands": ("a;b\n1,200;x\n", "thousands => ','", "a int8, b text", [(1200, "x")]),
    "dateformat": ("a\n01/02/2024\n", "dateformat => '%m/%d/%Y'", "a date", [(date(2024, 1, 2),)]),
    "compact dates": ("a\n20240131\n", "dateformat => '%Y%m%d'", "a date", [(date(2024, 1, 31),)]),
    "timestampformat": (
        "a\n31|01|24 10h05\n",
        "delim => ',', timestampformat => '%d|%m|%y %Hh%M'",
        "a timestamp",
        [(datetime(2024, 1, 31, 10, 5),)],
    ),
    "types": (
        "a,b\n007,1.255\n",
        "types => {'a': 'int', 'B': 'numeric(5,2)'}",
        "a int4, b numeric(5,2)",
        [(7, Decimal("1.26"))],
    ),
    "columns": ("1,2\n", "columns => {'x': 'text', 'y': 'double'}", "x text, y float8", [("1", 2.0)]),
    "all_varchar": ("a,b\n1,01/02/2024\n", "all_varchar => true", "a text, b text", [("1", "01/02/2024")]),
    "null_padding": (
        "a,b,c\n1,2,3\n4,5\n",
        "null_padding => true",
        "a int8, b int8, c int8",
        [(1, 2, 3), (4, 5, None)],
    ),
    "ignore_errors": ("a,b\n1,2\n3\n4,5,6\n7,8\n", "ignore_errors => true", "a int8, b int8", [(1, 2), (7, 8)]),
    "filename": ("a\n1\n", "filename => true", "a int8, filename text", [(1, "t.csv")]),
}


@pytest.mark.parametrize("case", READINGS)
def test_a_reading(db, case):
    contents, options, columns, rows = READINGS[case]
    db.write("t.csv", contents)
    source = f"read_csv('t.csv'{options and ', '}{options})"
    assert db.columns(source) == columns
    db.check(f"SELECT * FROM {source}", rows)
    if not options:
        key = f'"{columns.split()[0]}"'
        db.run(f"CREATE INDEX i ON 't.csv' ({key}) INCLUDE (*)")
        db.check(f"SELECT * FROM {source} WHERE {key} IS NOT NULL", [row for row in rows if row[0] is not None], "i")


# The file, the error's code, and what it must say.
REFUSALS = {
    "date order": ("a,b\n1,\n2,01/02/2024\n", "22007", "line 3", "01/02/2024", "dateformat"),
    "separator": ("a;b\nx;1,200\n", "22P02", "line 2", "1,200", "decimal_separator"),
    "short row": ("a,b,c\n1,2,3\n4,5\n6,7,8\n", "22P04", "line 3", "null_padding"),
    "long row": ('a,b\r\n1,"x\r\ny"\r\n2,3,4\r\n5,6\r\n', "22P04", "line 4", "ignore_errors"),
    "open quote": ('a,b\n1,2\n3,"x\n4,5\n', "22P04", "line 3", "never closed"),
    "code page": ("a,b\n1,Привет мир\n".encode("cp1251"), "22021", "line 2", "encoding"),
    "cut short": (gzip.compress(CLEAN.encode() * 50)[:-20], "22P04", "cut short"),
    "workbook": (b"PK\x03\x04" + bytes(range(200)), "22P04", "not a text file"),
    "too wide": (",".join(f"c{n}" for n in range(17000)) + "\n", "54000", "16384"),
}


@pytest.mark.parametrize("case", REFUSALS)
def test_a_refusal_names_the_file_the_line_and_the_option(db, case):
    contents, sqlstate, *words = REFUSALS[case]
    db.write("t.csv", contents)
    db.fails("SELECT * FROM 't.csv'", sqlstate, "t.csv", *words)


def test_bad_options_are_refused(db):
    db.write("t.csv", CLEAN)
    db.fails("SELECT * FROM read_csv('t.csv', delimeter => ';')", "22023", "delimeter", "delim")
    db.fails("SELECT * FROM read_csv('t.csv', delim => 'ab')", "22023", "one ASCII character")
    db.fails("SELECT * FROM read_csv('t.csv', version => 1)", "22023", "does not apply")
    db.fails("SELECT * FROM read_csv('t.csv', types => {'nope': 'int'})", "42703", "nope", "amount")
    db.fails("SELECT * FROM read_csv('t.csv', types => {'name': 'int'})", "22P02", "line 2", "Zoë")


def test_a_row_over_the_limit_is_refused(db):
    db.write("t.csv", "a,b\n1,x\n2," + "y" * 5000 + "\n")
    db.fails("SELECT * FROM read_csv('t.csv', max_line_size => 1000)", "54000", "line 3", "max_line_size")
    assert db.value("SELECT max(length(b)) FROM 't.csv'") == 5000


def test_late_text_in_a_column_of_numbers(db):
    db.write("t.csv", "id,code\n" + "".join(f"{n},{n}\n" for n in range(100_001)) + "-1,x7\n")
    db.check("SELECT code FROM 't.csv' WHERE id IN (-1, 5)", [("x7",), ("5",)])
    sampled = "SELECT sum(code) FROM read_csv('t.csv', sample_size => 1000)"
    db.fails(sampled, "22P02", "t.csv", "line 100003", '"code"', "x7", "types =>")


def test_a_late_number_with_two_readings_is_not_guessed(db):
    db.write("t.csv", "id;n\n1;999\n2;1.000\n")
    db.fails("SELECT n FROM read_csv('t.csv', sample_size => 1)", "22P02", "line 3", "1.000")
    db.check("SELECT n FROM read_csv('t.csv', sample_size => 1, thousands => '.')", [(999,), (1000,)])


def test_a_late_accent_in_a_windows_file(db):
    db.write("t.csv", ("id,name\n" + f"1,{'x' * 1000}\n" * 1200 + "2,Zoë\n").encode("cp1252"))
    assert db.value("SELECT name FROM 't.csv' WHERE id = 2") == "Zoë"


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_a_file_read_in_parallel_gives_each_row_once(start_server, lake, end):
    # Wherever the file is cut, the next line is likely inside quotes, and looks like a row.
    note = f"7,x{end}" * 60
    (lake / "t.csv").write_bytes((f"id,note{end}" + "".join(f'{n},"{note}"{end}' for n in range(15_000))).encode())
    server = start_server("--threads", 4)
    assert "4 groups" in str(server.sql("EXPLAIN SELECT id FROM 't.csv'"))
    query = "SELECT count(*), sum(id), min(length(note)), max(length(note)) FROM 't.csv'"
    assert server.sql(query) == [(15_000, sum(range(15_000)), len(note), len(note))]


def test_other_files_and_the_table_settle_an_ambiguous_file(db):
    db.write("t/a.csv", "id,day\n1,13/02/2024\n")
    db.write("t/b.csv", "id,day\n2,01/02/2024\n")
    db.run("CREATE EXTERNAL TABLE t STORED AS CSV LOCATION 't'")
    db.run("CREATE INDEX i ON t (id) INCLUDE (day)")
    db.check("SELECT day FROM 't' WHERE id = 2", [(date(2024, 2, 1),)], using="i")
    assert "day first" in db.value("SELECT detected FROM hyperspace.tables")
    assert "day first" in str(db.run("DESCRIBE INDEX i"))

    (db.lake / "t/a.csv").unlink()
    db.check("SELECT day FROM t WHERE id = 2", [(date(2024, 2, 1),)], using="i")
    db.fails("SELECT day FROM 't' WHERE id = 2", "22007", "b.csv")
    db.write("t/a.csv", "id,day\n1,02/13/2024\n")
    db.check("SELECT day FROM 't' WHERE id = 2", [(date(2024, 1, 2),)])


def test_an_index_serves_only_those_who_read_the_files_its_way(db):
    db.write("t.csv", "id,day,note\n1,01/02/2024,?\n")
    db.run("CREATE EXTERNAL TABLE t STORED AS CSV LOCATION 't.csv' OPTIONS (dateformat '%d/%m/%Y')")
    db.run("CREATE INDEX i ON t (id) INCLUDE (day, note)")
    query = "SELECT day, note FROM read_csv('t.csv', {}) WHERE id = 1".format
    db.check(query("dateformat => '%d/%m/%Y'"), [(date(2024, 2, 1), "?")], using="i")
    db.check(query("dateformat => '%m/%d/%Y'"), [(date(2024, 1, 2), "?")])
    db.check(query("dateformat => '%d/%m/%Y', nullstr => '?'"), [(date(2024, 2, 1), None)])
    db.check(query("types => {'day': 'text'}"), [("01/02/2024", "?")])


def test_pieces_of_one_file_share_its_header(db):
    db.write("t/xaa.csv", "id,name\n1,ann\n")
    db.write("t/xab.csv", "2,bob\n3,cy\n")
    db.check("SELECT id, name FROM 't'", [(1, "ann"), (2, "bob"), (3, "cy")])


def test_declared_columns_match_a_header_by_name_and_others_by_position(db):
    db.write("t/a.csv", "NAME,extra,id\nann,x,1\n")
    db.write("t/b.csv", "2,bob\n")
    db.run("CREATE EXTERNAL TABLE t (id int, name text) STORED AS CSV LOCATION 't'")
    db.check("SELECT * FROM t", [(1, "ann"), (2, "bob")])
    db.write("t/c.csv", "id,name\n3000000000,cy\n")
    db.fails("SELECT * FROM t", "22P02", "c.csv", "line 2", "3000000000")
