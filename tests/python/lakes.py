"""A connection to a lake, for tests that write its files and query them with and without indexes."""

import io
import math

import psycopg
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

# One index of each kind on a table with the columns `k`, `id` and `v`.
KINDS = {
    "covering": "(k) INCLUDE (id, v)",
    "row_fetch": "(k)",
    "zorder": "USING zorder (k, id) INCLUDE (v)",
    "skipping": "USING skipping (minmax(id), bloom(k), valuelist(v))",
}


def parquet(columns, **options):
    """The bytes of a Parquet file."""
    pq.write_table(pa.table(columns), file := io.BytesIO(), **options)
    return file.getvalue()


def comparable(value):
    """The value with each NaN in it made equal to any other."""
    if isinstance(value, list | tuple):
        return type(value)(map(comparable, value))
    if isinstance(value, dict):
        return {key: comparable(member) for key, member in value.items()}
    return "NaN" if isinstance(value, float) and math.isnan(value) else value


def ordered(rows):
    """Rows in an order that depends only on their values."""
    return sorted(map(comparable, rows), key=lambda row: [(value is None, str(value)) for value in row])


class Db:
    def __init__(self, server):
        self.server = server
        self.lake = server.lake
        self.connection = server.connect()
        self.notices = []
        self.connection.add_notice_handler(lambda notice: self.notices.append(notice.message_primary))

    def write(self, path, contents):
        """Writes or replaces a file as another program would. Columns in a dictionary are written as Parquet."""
        if isinstance(contents, dict):
            contents = parquet(contents)
        (self.lake / path).parent.mkdir(parents=True, exist_ok=True)
        (self.lake / path).write_bytes(contents.encode() if isinstance(contents, str) else contents)

    def check_file(self, name, contents, columns, rows):
        """Writes a file with a positive `id`, and checks its columns, and its rows with and without an index."""
        self.write(name, contents)
        assert self.columns(f"'{name}'") == columns
        self.run(f"CREATE INDEX i ON '{name}' (id) INCLUDE (*)")
        self.check(f"SELECT * FROM '{name}' WHERE id > 0", rows, using="i")

    def run(self, sql):
        """The rows, if the statement gives any."""
        cursor = self.connection.execute(sql)
        return cursor.fetchall() if cursor.description is not None else None

    def value(self, query):
        [[value]] = self.rows(query)
        return value

    def rows(self, query):
        """The rows as `ordered` gives them. They must be the same with indexes off and on."""
        self.run("SET hyperspace.enabled = off")
        try:
            without = ordered(self.run(query))
        finally:
            self.run("SET hyperspace.enabled = on")
        assert ordered(self.run(query)) == without, f"an index changed the answer of {query}"
        return without

    def check(self, query, expected, using=None):
        """Checks the rows in any order, and if `using` is given, that just this index serves the query."""
        assert self.rows(query) == ordered(expected), query
        if using is not None:
            assert self.used(query) == [using], self.explain(query)

    def columns(self, source):
        """The names and types of a table's columns, as in `id int8, name text`."""
        description = self.connection.execute(f"SELECT * FROM {source} LIMIT 0").description
        return ", ".join(f"{column.name} {column.type_display}" for column in description)

    def explain(self, query):
        return "\n".join(line for (line,) in self.run(f"EXPLAIN HYPERSPACE {query}"))

    def used(self, query):
        """The names of the indexes that serve a query."""
        section = self.explain(query).split("Indexes used:\n")[1].split("Indexes not used:")[0]
        return sorted(line.split(":")[0].strip() for line in section.splitlines() if ":" in line)

    def fails(self, sql, sqlstate, *words):
        """Checks an error's code, and that its message or hint has all the words. Returns those two."""
        with pytest.raises(psycopg.Error) as caught:
            self.run(sql)
        text = f"{caught.value.diag.message_primary} {caught.value.diag.message_hint}"
        assert caught.value.sqlstate == sqlstate and all(word in text for word in words), (caught.value.sqlstate, text)
        return text

    def files(self, folder="."):
        """The relative paths of the files below a folder of the lake."""
        root = self.lake / folder
        return sorted(str(path.relative_to(root)) for path in root.rglob("*") if path.is_file())
