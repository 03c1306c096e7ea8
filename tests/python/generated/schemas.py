"""Makes up tables as people do: the same few column names everywhere, over different values."""

from collections import Counter
from dataclasses import dataclass, field

from generated.steps import Create
from generated.values import TYPES, USUAL

TABLE_NAMES = ["customers", "orders", "items", "shops", "refunds"]
INTEGERS = ["smallint", "int", "int", "bigint", "bigint"]
# The columns that a table may have beside `id` and `ref`, with the types that each comes in.
OTHER_COLUMNS = {
    "k": INTEGERS,
    "n": INTEGERS,
    "price": ["numeric(9,2)", "numeric(20,3)"],
    "f": ["float8", "float8", "real"],
    "name": ["text"],
    "flag": ["boolean"],
    "day": ["date"],
    "ts": ["timestamp", "timestamp", "timestamptz"],
    "tod": ["time"],
}
SMALL_SIZES = [0, 1, 3, 5, 8, 12, 12, 20, 20, 30, 45, 70]
# These pass the sizes at which an index has several pages, probes become bitmaps, and a scan takes several threads.
LARGE_SIZES = [2500, 2500, 2500, 5000, 5000, 5000, 9000, 36000]


@dataclass
class Source:
    """How a column's values are drawn. Columns of one domain have values in common, so they are worth joining."""

    type_name: str
    domain: str
    values: list[str]
    null_share: float = 0
    skewed: bool = False

    def draw(self, random):
        if random.random() < self.null_share:
            return None
        return self.values[int(len(self.values) * random.random() ** (3 if self.skewed else 1))]


@dataclass
class Design:
    """A table, and what is known of its rows, so that queries can be aimed at them."""

    name: str
    storage: str
    size: int
    first_id: int
    sources: dict[str, Source] = field(default_factory=dict)
    files: dict[str, list[tuple]] = field(default_factory=dict)
    # The keys of each of its indexes, by name.
    indexes: dict[str, list[str]] = field(default_factory=dict)
    rows_made: int = 0
    shuffled: bool = False
    _repeats: dict[str, int] | None = None

    def new_rows(self, random, count):
        """Rows whose ids mostly follow those made before, so that files hold disjoint ranges."""
        start = self.first_id + (random.randrange(self.rows_made + 1) if random.random() < 0.15 else self.rows_made)
        self.rows_made += count
        others = list(self.sources.values())[1:]
        rows = [(str(start + at), *(source.draw(random) for source in others)) for at in range(count)]
        if self.shuffled:
            random.shuffle(rows)
        return rows

    def put(self, file, rows):
        """Notes a file's rows, or with None that it is gone."""
        self.files[file] = rows
        self.files = {file: rows for file, rows in self.files.items() if rows is not None}
        self._repeats = None

    def row_count(self):
        return sum(map(len, self.files.values()))

    def repeats(self, column):
        """The most rows that share a value of a column."""
        if self._repeats is None:
            rows = [row for rows in self.files.values() for row in rows]
            counts = {name: Counter(row[at] for row in rows) for at, name in enumerate(self.sources)}
            self._repeats = {name: max(count.values(), default=1) for name, count in counts.items()}
        return self._repeats[column]

    def ids(self):
        return [str(self.first_id + at) for at in range(-1, self.size + 2)]


def designs(random):
    """The tables of a lake. In one lake of twelve, some are large."""
    has_large = random.random() < 1 / 12
    tables = []
    for name in random.sample(TABLE_NAMES, random.randint(3, 5)):
        is_large = has_large and len(tables) < 2
        storages = ["parquet"] * 4 + ["delta", "delta", "csv"] + ([] if is_large else ["managed", "managed", "json"])
        size = random.choice(LARGE_SIZES if is_large else SMALL_SIZES)
        tables.append(Design(name, random.choice(storages), size, random.choice([0, 1, 1, -5, 100, 1000])))
    for table in tables:
        add_columns(random, table, random.choice(tables))
    return tables


def add_columns(random, table, parent):
    def key_type(of):
        return random.choice(INTEGERS if of.size < 100 else INTEGERS[1:])

    def source(type_name, domain, values):
        return Source(type_name, domain, values, random.choice([0, 0, 0.1, 0.3]), random.random() < 0.3)

    table.shuffled = random.random() < 0.5
    table.sources["id"] = Source(key_type(table), table.name, table.ids())
    table.sources["ref"] = source(key_type(parent), parent.name, parent.ids())
    for name in ["k", *random.sample(list(OTHER_COLUMNS)[1:], random.randint(1, 5))]:
        type_name = random.choice(OTHER_COLUMNS[name])
        family = TYPES[type_name].family
        if (table.storage, family) in [("delta", "time"), ("json", "float")]:
            continue
        # In CSV an empty text is NULL.
        values = [value for value in USUAL[family] if value or table.storage != "csv"]
        values = random.sample(values, random.choice([1, 2, len(values) // 2, len(values), len(values)]))
        if type_name == "bigint" and random.random() < 0.2:
            values.append("5000000000")
        table.sources[name] = source(type_name, name, values)
        if random.random() < 0.03:
            table.sources[name].null_share = 1


def create(random, table):
    """The step that makes a table with its first files."""
    partition = None
    if table.storage in ("parquet", "csv") and random.random() < 0.3:
        partition = "part"
        table.sources[partition] = Source("bigint", "k", ["0", "1", "2", "7"], random.choice([0, 0.2]))
    count = random.choice([1, 1, 2, 3, 4, 8])
    for number in range(count):
        table.put(f"f{number}", table.new_rows(random, (table.size + number) // count))
    never_null = [name for name, source in table.sources.items() if not source.null_share]
    is_parquet = table.storage in ("parquet", "delta")
    return Create(
        table.name,
        table.storage,
        {name: source.type_name for name, source in table.sources.items()},
        dict(table.files),
        partition,
        required=tuple(never_null) if is_parquet and random.random() < 0.3 else (),
        row_group_size=random.choice([None, table.size // 7 + 2]) if is_parquet else None,
    )
