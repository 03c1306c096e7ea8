"""Commits to a Delta log that the `deltalake` package can read but not make: deletion vectors and changed metadata."""

import json
import struct
import uuid
import zlib

Z85 = "0123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ.-:+=^!/*?&<>()[]{}@%$#"


def commits(table):
    return sorted((table / "_delta_log").glob("[0-9]" * 20 + ".json"))


def actions(table, kind):
    """Every action of a kind in the log, oldest first."""
    lines = [json.loads(line) for path in commits(table) for line in path.read_text().splitlines()]
    return [line[kind] for line in lines if kind in line]


def commit(table, *new_actions):
    version = int(commits(table)[-1].stem) + 1
    (table / f"_delta_log/{version:020}.json").write_text("".join(json.dumps(line) + "\n" for line in new_actions))


def with_fields(table, change):
    """The action that applies `change` to the list of the schema's fields."""
    metadata = actions(table, "metaData")[-1]
    schema = json.loads(metadata["schemaString"])
    change(schema["fields"])
    return {"metaData": metadata | {"schemaString": json.dumps(schema)}}


def with_features(*features):
    """The action that makes readers need just these features."""
    needs = {"readerFeatures": features, "writerFeatures": features}
    return {"protocol": {"minReaderVersion": 3, "minWriterVersion": 7} | needs}


def last_add(table, path):
    return [add for add in actions(table, "add") if add["path"] == path][-1]


def removal(table, path):
    """The action that takes a data file out of the table."""
    add = last_add(table, path)
    return {"remove": {key: add[key] for key in ["path", "deletionVector"] if add.get(key)} | {"dataChange": True}}


def z85(data):
    words = struct.unpack(f">{(len(data) + 3) // 4}I", data + bytes(-len(data) % 4))
    return "".join(Z85[word // 85**place % 85] for word in words for place in range(4, -1, -1))


def delete_rows(table, path, rows, inline=False):
    """Gives a data file a vector that deletes these row numbers: up to 4,096 of them, all below 65,536."""
    # A magic number, then a 64-bit Roaring bitmap of one 32-bit bitmap, which has one array container.
    bitmap = struct.pack(f"<IQIIIHHI{len(rows)}H", 1681511377, 1, 0, 12346, 1, 0, len(rows) - 1, 16, *sorted(rows))
    vector = {"storageType": "i", "pathOrInlineDv": z85(bitmap), "sizeInBytes": len(bitmap), "cardinality": len(rows)}
    if not inline:
        name = uuid.uuid4()
        framed = b"\1" + struct.pack(">I", len(bitmap)) + bitmap + struct.pack(">I", zlib.crc32(bitmap))
        (table / f"deletion_vector_{name}.bin").write_bytes(framed)
        vector |= {"storageType": "u", "pathOrInlineDv": z85(name.bytes), "offset": 1}
    add = last_add(table, path)
    stats = json.dumps(json.loads(add["stats"]) | {"tightBounds": False})
    commit(table, removal(table, path), {"add": add | {"deletionVector": vector, "stats": stats}})
