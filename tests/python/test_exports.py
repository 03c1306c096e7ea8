"""What COPY TO writes reads back as the same rows, in every format and for every type."""

import csv
import os
import random
import uuid

import pytest

PIECES = [*"ab ,;|\t\n\r\"'\\{}[]=#-", "é", "😀", "\ufeff", "NULL", "\\N", "NA", "007", "1,5", "true", "2024-01-31"]
FLOATS = ["0", "-0", "1", "0.1", "-1.125", "1e30", "1e-30", "NaN", "Infinity", "-Infinity"]
DAYS = ["2024-01-31", "2024-02-01", "1969-12-31", "0001-01-01", "9999-12-31"]
TIMES = ["00:00:00", "23:59:59.999999", "12:00:00.5"]


def text(draw):
    return "".join(draw.choices(PIECES, k=draw.choice([0, 1, 1, 2, 5])))


def moment(draw):
    return f"{draw.choice(DAYS)} {draw.choice(TIMES)}"


def whole(bits):
    return lambda draw: str(draw.choice([0, -(2**bits), 2**bits - 1, draw.randrange(-999, 999)]))


# For each type, how to draw the text of a value.
TYPES = {
    "boolean": lambda draw: draw.choice("tf"),
    "smallint": whole(15),
    "integer": whole(31),
    "bigint": whole(63),
    "real": lambda draw: draw.choice([*FLOATS, "3.4028235e38"]),
    "double precision": lambda draw: draw.choice([*FLOATS, "5e-324", repr(draw.random())]),
    "numeric(38, 3)": lambda draw: draw.choice(["0", "1.200", "-0.001", "9" * 35 + ".999"]),
    "text": text,
    "bytea": lambda draw: "\\x" + draw.randbytes(draw.choice([0, 1, 9])).hex(),
    "date": lambda draw: draw.choice(DAYS),
    "time": lambda draw: draw.choice(TIMES),
    "timestamp": moment,
    "timestamptz": moment,
    "interval": lambda draw: draw.choice(["0", "1 year 2 days", "-1 mon 3 days -00:00:00.000001", "1000 hours"]),
    "uuid": lambda draw: str(uuid.UUID(int=draw.getrandbits(128))),
    "jsonb": lambda draw: draw.choice(['{"a": [1, "x,\\"y"]}', '{"b": 1.50}', "[]", "5", '"text"']),
}
ARRAYS = [f"{type}[]" for type in TYPES if type not in ("uuid", "jsonb")]
STRUCT = "struct(n bigint, s text, b bytea, ds date[])"
ALL = [*TYPES, *ARRAYS, STRUCT]


def value(draw, type):
    """An expression for some value of a type."""
    if draw.random() < 0.2:
        return f"CAST(NULL AS {type})"
    if type == STRUCT:
        members = {"n": "bigint", "s": "text", "b": "bytea", "ds": "date[]"}
        return "{" + ", ".join(f"'{name}': {value(draw, own)}" for name, own in members.items()) + "}"
    if type.endswith("[]"):
        return f"ARRAY[{', '.join(value(draw, type[:-2]) for _ in range(draw.randrange(3)))}]::{type}"
    return "'" + TYPES[type](draw).replace("'", "''") + f"'::{type}"


def fill(db, draw, types):
    """Makes the table `t` with columns of some types, and returns their definitions."""
    columns = ", ".join(["id int", *(f"c{n} {type}" for n, type in enumerate(types))])
    db.run(f"DROP TABLE IF EXISTS t, loaded, declared; CREATE TABLE t ({columns}); CREATE TABLE loaded ({columns})")
    rows = [", ".join([str(id), *(value(draw, type) for type in types)]) for id in range(12)]
    db.run("INSERT INTO t VALUES " + ", ".join(f"({row})" for row in rows))
    return columns


def texts(db, source, count):
    return db.run(f"SELECT {', '.join(f'c{n}::text' for n in range(count))} FROM {source} ORDER BY id")


@pytest.mark.parametrize("seed", range(2 * int(os.environ.get("FUZZ_ROUNDS", "1"))))
def test_every_type_reads_back(db, seed):
    draw = random.Random(seed)
    db.run(f"SET TIME ZONE '{['UTC', 'Asia/Kolkata'][seed % 2]}'")
    shuffled = draw.sample(ALL, len(ALL))
    for number in range(3):
        types = shuffled[number::3]
        columns = fill(db, draw, types)
        expected = texts(db, "t", len(types))
        for format in ["parquet", "csv", "json"]:
            name = f"{number}.{format}" + ("" if format == "parquet" else draw.choice(["", ".gz", ".zst"]))
            db.run(f"COPY t TO '{name}'")
            db.run(f"DROP TABLE loaded; CREATE TABLE loaded ({columns}); COPY loaded FROM '{name}'")
            db.run("DROP TABLE IF EXISTS declared")
            options = "OPTIONS (allow_quoted_nulls 'false')" if format == "csv" else ""
            db.run(f"CREATE EXTERNAL TABLE declared ({columns}) STORED AS {format} LOCATION '{name}' {options}")
            for source in ["loaded", "declared"]:
                assert texts(db, source, len(types)) == expected, (name, source, types)

        # Parquet needs no declaration.
        assert db.columns(f"'{number}.parquet'") == db.columns("t")
        assert texts(db, f"'{number}.parquet'", len(types)) == expected


def test_partition_values_read_back(db):
    draw = random.Random(0)
    for number, type in enumerate(TYPES):
        columns = fill(db, draw, [type])
        export = f"COPY t TO 'p{number}' (PARTITION_BY (c0))"
        if type == "bytea":
            db.fails(export, "0A000", "c0")
            continue
        db.run(export)
        db.run(f"CREATE EXTERNAL TABLE declared ({columns}) STORED AS PARQUET LOCATION 'p{number}'")
        assert texts(db, "declared", 1) == texts(db, "t", 1), type


def test_a_name_that_promises_another_format(db):
    for name in ["r.xlsx", "r.XLS", "r.orc.gz", "r.csv.zip", "r.csv.lz4", "r.tar.gz", "r.yaml", "r.avro/"]:
        db.fails(f"COPY (SELECT 1 AS a) TO '{name}'", "0A000", "FORMAT")
    db.fails("COPY (SELECT 1 AS a, 2 AS b) TO 'r.orc' (PARTITION_BY (a))", "0A000", "ORC")
    assert db.files() == []
    db.run("COPY (SELECT 1 AS a) TO 'r.xlsx' (FORMAT csv)")
    assert db.value("SELECT a FROM 'r.xlsx'") == 1


def test_formulas_are_escaped_on_request(db):
    risky = ["=1+1", "+a", "-a", "@a", "\t=a", " =a", '=a,"b"']
    rows = ", ".join(f"('{text}')" for text in [*risky, "a=b"])
    query = f"""(SELECT s AS "=s", -1 AS n FROM (VALUES {rows}) v(s))"""
    escaped = [["'=s", "n"], *(["'" + text, "-1"] for text in risky), ["a=b", "-1"]]

    db.run(f"COPY {query} TO 'safe.csv' (ESCAPE_FORMULAS)")
    assert list(csv.reader((db.lake / "safe.csv").read_text().splitlines())) == escaped
    with db.connection.cursor().copy(f"COPY {query} TO STDOUT (FORMAT csv, HEADER, ESCAPE_FORMULAS true)") as copy:
        assert list(csv.reader(b"".join(copy).decode().splitlines())) == escaped

    db.run(f"COPY {query} TO 'plain.csv'")
    assert "'" not in (db.lake / "plain.csv").read_text()
    db.fails(f"COPY {query} TO 'a.json' (ESCAPE_FORMULAS)", "22023", "escape_formulas")
