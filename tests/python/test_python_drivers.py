"""asyncpg, SQLAlchemy with pandas, and ADBC."""

import asyncio
import datetime as dt
from decimal import Decimal

import adbc_driver_postgresql.dbapi as adbc
import asyncpg
import pandas as pd
import pyarrow as pa
import pytest
import sqlalchemy
from conftest import ENDLESS


def with_pool(server, work):
    async def main():
        async with asyncpg.create_pool(server.dsn, min_size=1, max_size=1) as pool:
            await work(pool)

    asyncio.run(main())


def test_asyncpg_resets_a_connection_that_returns_to_its_pool(people):
    async def work(pool):
        async with pool.acquire() as connection:
            pid = connection.get_server_pid()
            await connection.execute("SET TIME ZONE 'Asia/Tokyo'")
        async with pool.acquire() as connection:
            assert connection.get_server_pid() == pid
            assert await connection.fetchval("SHOW TIME ZONE") == "UTC"

    with_pool(people, work)


def test_asyncpg_parameters_cursors_and_copy(people):
    async def work(pool):
        assert await pool.fetchval("SELECT name FROM people WHERE id = $1 + 1 LIMIT $2", 1, 5) == "bob"
        assert await pool.fetchval("SELECT count(*) FROM people WHERE name = ANY($1)", ["ann", "zoë"]) == 3
        assert await pool.fetchval("SELECT count(*) FROM people WHERE id = ANY($1)", [1, 2]) == 2
        async with pool.acquire() as connection, connection.transaction():
            cursor = connection.cursor("SELECT id FROM people ORDER BY id", prefetch=2)
            assert [row["id"] async for row in cursor] == [1, 2, 3, 4]
        await pool.execute("CREATE TABLE events (id bigint, price numeric(10, 2), at timestamptz)")
        rows = [(n, Decimal("1.25") * n, dt.datetime(2024, 1, n, tzinfo=dt.UTC)) for n in range(1, 5)]
        await pool.executemany("INSERT INTO events VALUES ($1, $2, $3)", rows[:2])
        assert await pool.copy_records_to_table("events", records=rows[2:]) == "COPY 2"
        assert [tuple(row) for row in await pool.fetch("SELECT * FROM events ORDER BY id")] == rows

    with_pool(people, work)


def test_asyncpg_timeout_cancels(people):
    async def work(pool):
        with pytest.raises(TimeoutError):
            await pool.fetchval(ENDLESS, timeout=0.5)
        assert await pool.fetchval("SELECT 1") == 1

    with_pool(people, work)


@pytest.mark.parametrize("driver", ["psycopg", "psycopg2"])
def test_sqlalchemy_with_pandas(people, driver):
    engine = sqlalchemy.create_engine(people.dsn.replace("postgresql", f"postgresql+{driver}"))
    frame = pd.DataFrame({"n": [1, 2], "x": [0.5, None], "s": ["a", "b"], "flag": [True, False]})
    frame.to_sql(f"frame_{driver}", engine, index=False)
    query = sqlalchemy.text(f"SELECT * FROM frame_{driver} WHERE n >= :low ORDER BY n")
    pd.testing.assert_frame_equal(pd.read_sql(query, engine, params={"low": 1}), frame)
    assert engine.dialect.server_version_info >= (14,)
    engine.dispose()


def test_adbc(people):
    table = pa.table(
        {
            "id": pa.array([1, 2], pa.int64()),
            "x": [0.5, None],
            "s": ["a", "ü"],
            "day": [dt.date(2024, 2, 29), None],
            "at": pa.array([dt.datetime(2024, 1, 1), None], pa.timestamp("us")),
            "list": pa.array([[1, 2], []], pa.list_(pa.int32())),
        }
    )
    with adbc.connect(people.dsn) as connection, connection.cursor() as cursor:
        assert connection.adbc_get_info()["vendor_name"] == "PostgreSQL"
        assert cursor.adbc_ingest("ingested", table) == 2
        connection.commit()
        cursor.execute("SELECT * FROM ingested ORDER BY id")
        assert cursor.fetch_arrow_table().to_pylist() == table.to_pylist()
        cursor.execute("SELECT name FROM people WHERE id = $1", [2])
        assert cursor.fetchall() == [("bob",)]
