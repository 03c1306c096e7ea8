"""What a trial can be told to do. Steps are plain data, so a list of them prints as a script that can be run again."""

from dataclasses import MISSING, dataclass, field, fields


class Step:
    def __repr__(self):
        """The call that makes this step, without the arguments that have their defaults."""
        arguments = []
        for member in fields(self):
            value = getattr(self, member.name)
            default = member.default if member.default_factory is MISSING else member.default_factory()
            if value != default:
                arguments.append(repr(value) if default is MISSING else f"{member.name}={value!r}")
        return f"{type(self).__name__}({', '.join(arguments)})"


@dataclass(repr=False)
class Create(Step):
    """Makes a table from its first files: lists of rows, by name.

    `storage` is `parquet`, `csv`, `json`, `delta`, or `managed` for a table that is filled by INSERT.
    """

    table: str
    storage: str
    columns: dict[str, str]
    files: dict[str, list[tuple]]
    # The column whose values are in the names of Hive folders.
    partition: str | None = None
    # The columns that Parquet files declare never to be NULL.
    required: tuple[str, ...] = ()
    row_group_size: int | None = None


@dataclass(repr=False)
class Write(Step):
    """Adds a file to a table, or replaces one."""

    table: str
    file: str
    rows: list[tuple]


@dataclass(repr=False)
class Remove(Step):
    """Deletes a file of a table."""

    table: str
    file: str


@dataclass(repr=False)
class DeleteRows(Step):
    """Gives a file of a Delta table a deletion vector, in place of any that it had."""

    table: str
    file: str
    positions: list[int]


@dataclass(repr=False)
class Run(Step):
    """A statement that must succeed, and that PostgreSQL is not told of, such as one on an index."""

    sql: str


@dataclass(repr=False)
class View(Step):
    name: str
    sql: str


@dataclass(repr=False)
class Set(Step):
    """Changes a setting that must not change any answer."""

    name: str
    value: object


@dataclass(repr=False)
class Check(Step):
    """Compares a query's answers. One with parameters is prepared the first time, and reused after that."""

    sql: str
    # The positions of the columns that the rows are sorted by. Rows that tie may come in any order.
    order: tuple[int, ...] = ()
    # These are added to the text. Where rows tie, any of them may be the ones that are kept.
    limit: int | None = None
    offset: int = 0
    # Each has a type's name, or None to have that inferred, and a value.
    parameters: list[tuple[str | None, str | None]] = field(default_factory=list)
