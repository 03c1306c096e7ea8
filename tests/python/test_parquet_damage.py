"""Footers and pages that are unusual or damaged. Each test draws its files from a seed.

Set `FUZZ_ROUNDS` to run that many times the seeds.
"""

import io
import os
import random
from decimal import Decimal

import footers
import psycopg
import pyarrow as pa
import pytest
from footers import BINARY, I32, I64, LIST, MAP, ROW_GROUPS, SCHEMA, SET, STRUCT, WIDTHS, items
from lakes import parquet

SEEDS = range(3 * int(os.environ.get("FUZZ_ROUNDS", "1")))
ROWS = 200
COLUMNS = {
    "id": range(ROWS),
    "word": [None if n % 7 == 0 else f"word {n % 20}" for n in range(ROWS)],
    "ratio": [n / 3 for n in range(ROWS)],
    "price": [Decimal(n) / 4 for n in range(ROWS)],
    "tags": [[str(n)] * (n % 3) for n in range(ROWS)],
    "home": [{"open": n % 2 == 0, "zip": n} for n in range(ROWS)],
}
EXTREMES = [0, -1, 1, 2**15, 2**20, 2**31 - 1, -(2**31), 2**40, 2**63 - 1]


def any_file(draw):
    """The same rows, as pyarrow writes them with some choice of options."""
    options = {
        "compression": draw.choice(["none", "none", "snappy", "zstd"]),
        "data_page_version": draw.choice(["1.0", "2.0"]),
        "row_group_size": draw.choice([70, ROWS]),
        "write_page_index": draw.random() < 0.3,
        "write_statistics": draw.random() < 0.8,
        "store_schema": draw.random() < 0.5,
        "data_page_size": 100,
        "write_batch_size": draw.choice([10, 50]),
    }
    if strings := draw.choice([None, "PLAIN", "DELTA_BYTE_ARRAY", "DELTA_LENGTH_BYTE_ARRAY"]):
        encodings = {"id": "DELTA_BINARY_PACKED", "word": strings, "ratio": "BYTE_STREAM_SPLIT"}
        options |= {"use_dictionary": False, "column_encoding": encodings}
    return parquet(COLUMNS, **options)


def any_contents(draw, kind, depth):
    # Readers differ on the room that a boolean takes in a list that they skip, so lists have none.
    inner = lambda: draw.randint(footers.BYTE, footers.UUID if depth < 3 else BINARY)  # noqa: E731
    length = draw.choice([0, 1, 2, 15] if depth < 2 else [0, 1])
    if kind in WIDTHS:
        return draw.randbytes(WIDTHS[kind])
    if kind == BINARY:
        return draw.randbytes(draw.choice([0, 5, 200]))
    if kind in (LIST, SET):
        own = inner()
        return own, [any_contents(draw, own, depth + 1) for _ in range(length)]
    if kind == MAP:
        kinds = inner(), inner()
        return *kinds, [[any_contents(draw, own, depth + 1) for own in kinds] for _ in range(length)]
    if kind == STRUCT:
        kinds = [draw.choice([footers.TRUE, footers.FALSE, inner()]) for _ in range(length)]
        return {draw.randint(1, 60): (own, any_contents(draw, own, depth + 1)) for own in kinds}
    return draw.randint(-(2**15), 2**15 - 1) << {footers.I16: 0, I32: 16, I64: 48}[kind]


@pytest.mark.parametrize("seed", SEEDS)
def test_fields_of_a_later_format_are_stepped_over(db, seed):
    draw = random.Random(seed)
    for number in range(10):
        body, footer = footers.split(any_file(draw))
        groups = items(footer, ROW_GROUPS)
        chunks = [chunk[3][1] for group in groups for chunk in items(group, 1)]
        for struct in draw.sample([footer, *items(footer, SCHEMA), *groups, *chunks], 8):
            kind = draw.randint(1, footers.UUID)
            struct[draw.randint(25, 300)] = kind, any_contents(draw, kind, 0)
        db.write(f"{number}.parquet", footers.joined(body, footer))
        rows = db.run(f"SELECT id, word FROM '{number}.parquet' ORDER BY id")
        assert rows == list(zip(COLUMNS["id"], COLUMNS["word"], strict=True))


@pytest.mark.parametrize("seed", SEEDS)
def test_rows_are_fetched_by_stepping_over_page_headers(db, seed):
    draw = random.Random(seed)
    for number in range(4):
        db.write(f"t/p={number}/a.parquet", any_file(draw))
    db.run("CREATE INDEX i ON 't' (id)")
    for id in draw.sample(range(ROWS), 8):
        row = (COLUMNS["word"][id], COLUMNS["ratio"][id], COLUMNS["tags"][id])
        db.check(f"SELECT word, ratio, tags FROM 't' WHERE id = {id}", [row] * 4, using="i")


def numbers_in(kind, contents):
    """Each struct in a value that has a number as a field, with that field."""
    if kind == LIST:
        for item in contents[1]:
            yield from numbers_in(contents[0], item)
    elif kind == STRUCT:
        for number, (own, value) in contents.items():
            yield from [(contents, number)] if own in (I32, I64) else numbers_in(own, value)


def mutated(draw, file):
    body, footer = footers.split(file)
    if draw.random() < 0.3:
        struct, number = draw.choice(list(numbers_in(STRUCT, footer)))
        kind, value = struct[number]
        struct[number] = kind, draw.choice([*EXTREMES, value + 1, value - 1, value * 2])
        return footers.joined(body, footer)
    file = bytearray(file)
    start, end = draw.choice([(4, len(body)), (4, len(body)), (len(body), len(file) - 4)])
    for _ in range(draw.choice([1, 2, 8])):
        at = draw.randrange(start, end)
        patch = draw.choice([draw.randbytes(1), bytes([file[at] ^ 1]), b"\0", b"\xff" * draw.randint(1, 7) + b"\x07"])
        patch = patch[: end - at]
        file[at : at + len(patch)] = patch
    return bytes(file)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_mutated_file_gives_rows_or_a_proper_error(db, seed):
    draw = random.Random(seed)
    originals = [any_file(draw) for _ in range(6)]
    refused = 0
    for number in range(80):
        db.write(f"{number}.parquet", mutated(draw, draw.choice(originals)))
    for number in range(80):
        tail = draw.choice(["", "", "WHERE id > 100 AND word > 'word 1'"])
        try:
            db.connection.execute(f"SELECT * FROM '{number}.parquet' {tail}")
        except psycopg.Error as error:
            assert error.sqlstate not in (None, "XX000"), (number, str(error))
            refused += 1
    assert refused > 10
    assert db.value("SELECT 1") == 1


def test_counts_that_would_exhaust_memory_or_the_stack(db):
    body, footer = footers.split(parquet({"a": [1]}, store_schema=False))
    root, leaf = items(footer, SCHEMA)
    group = footers.encode(STRUCT, {3: (I32, 0), 4: (BINARY, b"g"), 5: (I32, 1)})
    start = b"\x15\x02\x19\xfc"
    ends = footers.encode(STRUCT, root), footers.encode(STRUCT, leaf)
    deep = start + footers.varint(300_002) + ends[0] + group * 300_000 + ends[1] + b"\x16\x00\x19\x0c\0"
    many_groups = start + b"\x02" + b"".join(ends) + b"\x16\x00\x19\xfc" + footers.varint(2**31 - 1) + b"\0"
    many_members = footer | {SCHEMA: (LIST, (STRUCT, [root | {5: (I32, 2**31 - 1)}, leaf]))}
    for number, damaged in enumerate([deep, many_groups, many_members]):
        db.write(f"{number}.parquet", footers.joined(body, damaged))
        db.fails(f"SELECT * FROM '{number}.parquet'", "XX001", f"{number}.parquet")


@pytest.mark.parametrize("version", ["1.0", "2.0"])
@pytest.mark.parametrize(("encoding", "run"), [("DELTA_LENGTH_BYTE_ARRAY", 0), ("DELTA_BYTE_ARRAY", 1)])
def test_a_page_that_counts_far_too_many_lengths(db, version, encoding, run):
    words = pa.array([f"{n:x}" * (n % 5) for n in range(300)])
    options = {"use_dictionary": False, "compression": "none", "data_page_version": version}
    file = parquet({"word": words}, column_encoding={"word": encoding}, **options)
    # A run of lengths starts with its block size, the parts of a block, and its count.
    header = footers.varint(128) + footers.varint(4) + footers.varint(300)
    at = file.index(header, file.index(header) + run) + 3
    (stream := io.BytesIO(file)).seek(at)
    stream.write(footers.varint(2**52))
    db.write("t.parquet", stream.getvalue())
    db.fails("SELECT * FROM 't.parquet'", "XX001", "t.parquet", "more lengths than values")
