"""Writes a table's files as another program would, and keeps track of the rows that they hold."""

import json
import time
import uuid

import delta_log
import pyarrow as pa
import pyarrow.parquet as pq

from generated.values import TYPES, array, literal


def stored(create, lake, run):
    """The table that a `Create` step describes, with no files yet. `run` runs a statement on the server."""
    kinds = {"parquet": Parquet, "csv": Csv, "json": Json, "delta": Delta, "managed": Managed}
    return kinds[create.storage](create, lake / create.table, run)


class Table:
    """A folder of files. A subclass says how one is encoded."""

    declares_columns = True

    def __init__(self, create, folder, run):
        self.create = create
        self.folder = folder
        self.run = run
        self.files = {}
        # What a file is stored as: one path, or under Hive folders one for each value.
        self.paths = {}
        self.columns = {name: kind for name, kind in create.columns.items() if name != create.partition}

    def start(self):
        self.folder.mkdir()
        for file, rows in self.create.files.items():
            self.write(file, rows)
        columns = f"({self.column_list()})" if self.declares_columns else ""
        name, storage = self.create.table, self.create.storage
        self.run(f"CREATE EXTERNAL TABLE {name} {columns} STORED AS {storage} LOCATION '{name}/'")

    def column_list(self):
        return ", ".join(f"{name} {kind}" for name, kind in self.create.columns.items())

    def rows(self):
        return [row for rows in self.files.values() for row in rows]

    def write(self, file, rows):
        self.remove(file)
        self.files[file] = rows
        for folder, part in self.partitions(rows).items():
            path = self.folder / folder / f"{file}.{self.create.storage}"
            path.parent.mkdir(exist_ok=True)
            self.encode(path, part)
            self.paths.setdefault(file, []).append(path)

    def remove(self, file):
        self.files.pop(file, None)
        for path in self.paths.pop(file, []):
            path.unlink()

    def partitions(self, rows):
        """The rows of each Hive folder, without its column, which is the table's last."""
        if not self.create.partition:
            return {".": rows}
        parts = {}
        for *row, value in rows:
            parts.setdefault(f"{self.create.partition}={value or '__HIVE_DEFAULT_PARTITION__'}", []).append(row)
        return parts or {f"{self.create.partition}=0": []}


class Parquet(Table):
    @property
    def declares_columns(self):
        return self.create.partition is not None

    def encode(self, path, rows):
        required = self.create.required
        schema = pa.schema(
            pa.field(name, TYPES[kind].arrow, name not in required) for name, kind in self.columns.items()
        )
        arrays = [array([row[at] for row in rows], kind) for at, kind in enumerate(self.columns.values())]
        size = self.create.row_group_size
        pages = {"data_page_size": 1, "write_batch_size": size // 3 + 1, "write_page_index": True} if size else {}
        pq.write_table(pa.table(arrays, schema=schema), path, row_group_size=size, **pages)


class Csv(Table):
    def encode(self, path, rows):
        lines = [self.columns, *([value or "" for value in row] for row in rows)]
        path.write_text("".join(",".join(line) + "\n" for line in lines))


class Json(Table):
    def encode(self, path, rows):
        def member(name, value):
            is_bare = value is not None and TYPES[self.columns[name]].family in ("integer", "numeric", "boolean")
            return f'"{name}": {value if is_bare else json.dumps(value)}'

        path.write_text("".join("{" + ", ".join(map(member, self.columns, row)) + "}\n" for row in rows))


class Delta(Parquet):
    """Its files stay on the disk when they leave the log."""

    declares_columns = False

    def start(self):
        self.deleted = {}
        self.written = 0
        super().start()

    def begin_log(self):
        fields = [
            {"name": name, "type": TYPES[kind].delta, "nullable": True, "metadata": {}}
            for name, kind in self.columns.items()
        ]
        metadata = {
            "id": str(uuid.uuid4()),
            "format": {"provider": "parquet", "options": {}},
            "schemaString": json.dumps({"type": "struct", "fields": fields}),
            "partitionColumns": [],
            "configuration": {"delta.enableDeletionVectors": "true"},
        }
        actions = [delta_log.with_features("deletionVectors", "timestampNtz"), {"metaData": metadata}]
        (self.folder / "_delta_log").mkdir()
        (self.folder / f"_delta_log/{0:020}.json").write_text("".join(json.dumps(line) + "\n" for line in actions))

    def rows(self):
        files = self.files.items()
        return [row for file, rows in files for at, row in enumerate(rows) if at not in self.deleted.get(file, ())]

    def write(self, file, rows):
        if not self.written:
            self.begin_log()
        self.remove(file)
        self.written += 1
        path = self.folder / f"{file}-{self.written}.parquet"
        self.encode(path, rows)
        self.files[file] = rows
        self.paths[file] = path.name
        add = {
            "path": path.name,
            "partitionValues": {},
            "size": path.stat().st_size,
            "modificationTime": time.time_ns() // 1_000_000,
            "dataChange": True,
            "stats": json.dumps({"numRecords": len(rows)}),
        }
        delta_log.commit(self.folder, {"add": add})

    def remove(self, file):
        if self.files.pop(file, None) is not None:
            self.deleted.pop(file, None)
            delta_log.commit(self.folder, delta_log.removal(self.folder, self.paths.pop(file)))

    def delete_rows(self, file, positions):
        positions = {at for at in positions if at < len(self.files.get(file, ()))}
        # One commit may not remove and add a file with the same vector.
        if positions and positions != self.deleted.get(file):
            self.deleted[file] = positions
            delta_log.delete_rows(self.folder, self.paths[file], positions, inline=len(positions) % 2 == 0)


class Managed(Table):
    """The server writes its files, one for each INSERT, so they are only ever added."""

    def start(self):
        self.run(f"CREATE TABLE {self.create.table} ({self.column_list()})")
        for file, rows in self.create.files.items():
            self.write(file, rows)

    def write(self, file, rows):
        self.files[file] = rows
        if rows:
            values = ", ".join(f"({', '.join(map(literal, row, self.columns.values()))})" for row in rows)
            self.run(f"INSERT INTO {self.create.table} VALUES {values}")
