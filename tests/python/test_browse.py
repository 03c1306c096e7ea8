"""Real clients list and describe tables, views and indexes."""

import asyncio
import os
import pty
import select
import subprocess

import adbc_driver_postgresql.dbapi
import asyncpg
import pandas as pd
import pyodbc
import pytest
import sqlalchemy

COLUMNS = ["id", "deptId", "name", "salary", "hired", "tags"]


@pytest.fixture(scope="module")
def shop(module_server):
    for statement in [
        'CREATE TABLE staff (id bigint, "deptId" int, name text, salary numeric(10, 2), hired date, tags text[])',
        "INSERT INTO staff VALUES (1, 10, 'Ada', 12.50, '2024-01-31', ARRAY['a', 'b'])",
        "CREATE TABLE places (id int, city text)",
        "CREATE VIEW names AS SELECT id, name FROM staff",
        'CREATE INDEX by_dept ON staff ("deptId", id) INCLUDE (name)',
    ]:
        module_server.sql(statement)
    return module_server


def cells(server, command):
    return [line.split("|") for line in server.psql("-At", "-c", command).stdout.splitlines()]


@pytest.mark.parametrize(
    ("command", "expected"),
    [
        (r"\dt", [["public", "places", "table", "tester"], ["public", "staff", "table", "tester"]]),
        (r"\dt st*", [["public", "staff", "table", "tester"]]),
        (r"\dv", [["public", "names", "view", "tester"]]),
        (r"\di", [["public", "by_dept", "index", "tester", "staff"]]),
        (r"\di+", [["public", "by_dept", "index", "tester", "staff", "permanent", "covering"]]),
        (r"\dn", [["hyperspace", "tester"], ["public", "tester"]]),
        (r"\l", [["lake", "tester", "UTF8"]]),
        (r"\l+", [["lake", "tester", "UTF8"]]),
        (r"\du", [["tester", "Superuser"]]),
        (r"\d by_dept", [["deptId", "integer", "yes"], ["id", "bigint", "yes"], ["name", "text", "no"]]),
        (r"\df", []),
        (r"\dx", []),
        (r"\dT", []),
        (r"\dp staff", [["public", "staff", "table"]]),
    ],
)
def test_psql_lists(shop, command, expected):
    width = len(expected[0]) if expected else None
    assert [row[:width] for row in cells(shop, command)] == expected


@pytest.mark.parametrize("command", [r"\d staff", r"\d+ staff"])
def test_psql_describes_a_table_with_its_indexes(shop, command):
    types = ["bigint", "integer", "text", "numeric(10,2)", "date", "text[]"]
    assert [tuple(row[:2]) for row in cells(shop, command)] == list(zip(COLUMNS, types, strict=True))
    assert '"by_dept" covering ("deptId", id) INCLUDE (name)' in shop.psql("-c", command).stdout


def test_psql_lists_every_other_kind_of_object(shop):
    kinds = "a A Ac Af Ao Ap b c config C d D dp E es et eu ew F Fd Fp Ft g l L m o O P rds Rp Rs s x X y"
    commands = "".join(f"\\d{kind}+\n" for kind in kinds.split())
    # psql counts it as a failure of some commands that there is nothing to list.
    result = shop.psql("-v", "ON_ERROR_STOP=0", input=commands)
    assert "ERROR" not in result.stderr and "List of event triggers" in result.stdout


def test_psql_shows_a_view(shop):
    assert "FROM staff" in shop.psql("-c", r"\d+ names").stdout


@pytest.mark.parametrize(("typed", "completed"), [("SELECT * FROM pla", "places"), ("DROP INDEX by_", "by_dept")])
def test_psql_completes_names(shop, typed, completed):
    terminal, child = pty.openpty()
    environment = os.environ | {"TERM": "xterm", "PSQL_HISTORY": os.devnull}
    psql = subprocess.Popen(["psql", "-X", shop.dsn], stdin=child, stdout=child, stderr=child, env=environment)

    def wait_for(text):
        seen = b""
        while text.encode() not in seen.replace(b"\a", b""):
            assert select.select([terminal], [], [], 60)[0], seen
            seen += os.read(terminal, 4096)

    try:
        wait_for("lake=")
        os.write(terminal, f"{typed}\t".encode())
        wait_for(completed)
    finally:
        psql.kill()
        psql.wait()
        os.close(terminal)
        os.close(child)


def test_jdbc_metadata(shop):
    found = dict(line.split(": ", 1) for line in shop.java("Browse.java").splitlines())
    assert found == {
        "catalogs": "[lake]",
        "schemas": "[hyperspace, information_schema, pg_catalog, public]",
        "tables": "[places TABLE, staff TABLE, names VIEW]",
        "columns": "[id int8 19 0, deptId int4 10 0, name text 2147483647 0, salary numeric 10 2, hired date 13 0, "
        "tags _text 2147483647 0]",
        "indexes": "[by_dept 1 deptId, by_dept 2 id, by_dept 3 name]",
        "primary keys": "[]",
        "foreign keys": "[]",
        "row identifiers": "[]",
        "functions": "[]",
        "procedures": "[]",
        "user types": "[]",
        "privileges": "true",
        "type info": "true",
        "keywords": "true",
        "name length": "63",
        "result": "numeric _text",
    }


@pytest.mark.parametrize("options", ["", ";UseDeclareFetch=1"])
def test_odbc_metadata(shop, options):
    connection = pyodbc.connect(shop.odbc + options)
    cursor = connection.cursor()
    tables = [(row.table_name, row.table_type) for row in cursor.tables(schema="public")]
    assert sorted(tables) == [("names", "VIEW"), ("places", "TABLE"), ("staff", "TABLE")]
    columns = cursor.columns(table="staff").fetchall()
    assert [row.column_name for row in columns] == COLUMNS
    assert (columns[3].type_name, columns[3].column_size, columns[3].decimal_digits) == ("numeric", 10, 2)
    assert [row.column_name for row in cursor.statistics("staff") if row.index_name == "by_dept"][:2] == [
        "deptId",
        "id",
    ]
    assert cursor.primaryKeys("staff").fetchall() == []
    assert cursor.foreignKeys(table="staff").fetchall() == []
    connection.close()


@pytest.mark.parametrize("driver", ["psycopg", "psycopg2"])
def test_sqlalchemy_reflects(shop, driver):
    engine = sqlalchemy.create_engine(shop.dsn.replace("postgresql", f"postgresql+{driver}"))
    inspector = sqlalchemy.inspect(engine)
    assert sorted(inspector.get_table_names()) == ["places", "staff"]
    assert inspector.get_view_names() == ["names"]
    assert "public" in inspector.get_schema_names()
    assert inspector.has_table("staff") and not inspector.has_table("nothing")
    assert "FROM staff" in inspector.get_view_definition("names")
    [index] = inspector.get_indexes("staff")
    assert (index["name"], index["column_names"]) == ("by_dept", ["deptId", "id"])
    assert index["dialect_options"]["postgresql_include"] == ["name"]

    metadata = sqlalchemy.MetaData()
    metadata.reflect(engine, views=True)
    types = [str(column.type) for column in metadata.tables["staff"].columns]
    assert types == ["BIGINT", "INTEGER", "TEXT", "NUMERIC(10, 2)", "DATE", "ARRAY"]
    assert pd.read_sql_table("names", engine).to_dict("records") == [{"id": 1, "name": "Ada"}]
    engine.dispose()


def test_asyncpg_looks_up_array_types(shop):
    async def fetch():
        connection = await asyncpg.connect(shop.dsn)
        try:
            # It has no codec for bigint[] until its recursive query on pg_type has answered.
            ids = await connection.fetchval("SELECT array_agg(id) FROM staff")
            await connection.set_type_codec("json", schema="pg_catalog", encoder=str, decoder=str)
            return ids, await connection.fetchval("SELECT relkind FROM pg_class WHERE relname = $1", "staff")
        finally:
            await connection.close()

    assert asyncio.run(fetch()) == ([1], b"r")


def test_adbc_metadata(shop):
    with adbc_driver_postgresql.dbapi.connect(shop.dsn) as connection:
        schema = connection.adbc_get_table_schema("places")
        assert [(field.name, str(field.type)) for field in schema] == [("id", "int32"), ("city", "string")]
        [catalog] = connection.adbc_get_objects(db_schema_filter="public").read_all().to_pylist()
        tables = {table["table_name"]: table for table in catalog["catalog_db_schemas"][0]["db_schema_tables"]}
        assert sorted(tables) == ["names", "places", "staff"]
        assert [column["column_name"] for column in tables["staff"]["table_columns"]] == COLUMNS
