"""Thrift's compact protocol, written from its specification, for tests that change a Parquet file's footer.

A value is a pair of its kind and its contents. A struct's contents map field numbers to values, a list's are the kind
of its items and their contents, and a map's are the kinds of its keys and values and pairs of contents.
"""

import io

TRUE, FALSE, BYTE, I16, I32, I64, DOUBLE, BINARY, LIST, SET, MAP, STRUCT, UUID = range(1, 14)
WIDTHS = {TRUE: 1, FALSE: 1, BYTE: 1, DOUBLE: 8, UUID: 16}
# The fields of a footer.
SCHEMA, ROW_GROUPS = 2, 4


def varint(number):
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + varint(number >> 7)


def encode(kind, contents):
    if kind in WIDTHS:
        return contents
    if kind in (I16, I32, I64):
        return varint(contents * 2 if contents >= 0 else -contents * 2 - 1)
    if kind == BINARY:
        return varint(len(contents)) + contents
    if kind in (LIST, SET):
        inner, items = contents
        head = bytes([min(len(items), 15) << 4 | inner]) + (varint(len(items)) if len(items) >= 15 else b"")
        return head + b"".join(encode(inner, item) for item in items)
    if kind == MAP:
        keys, values, pairs = contents
        head = varint(len(pairs)) + (bytes([keys << 4 | values]) if pairs else b"")
        return head + b"".join(encode(keys, key) + encode(values, value) for key, value in pairs)
    parts, last = [], 0
    for number, (own, value) in sorted(contents.items()):
        step = number - last
        parts.append(bytes([step << 4 | own]) if step < 16 else bytes([own]) + encode(I16, number))
        parts.append(b"" if own in (TRUE, FALSE) else encode(own, value))
        last = number
    return b"".join(parts) + b"\0"


def read_varint(stream):
    byte = stream.read(1)[0]
    return byte if byte < 128 else byte & 127 | read_varint(stream) << 7


def decode(kind, stream):
    if kind in WIDTHS:
        return stream.read(WIDTHS[kind])
    if kind in (I16, I32, I64):
        number = read_varint(stream)
        return number >> 1 ^ -(number & 1)
    if kind == BINARY:
        return stream.read(read_varint(stream))
    if kind == LIST:
        length, inner = divmod(stream.read(1)[0], 16)
        return inner, [decode(inner, stream) for _ in range(read_varint(stream) if length == 15 else length)]
    fields, number = {}, 0
    while header := stream.read(1)[0]:
        step, own = divmod(header, 16)
        number = number + step if step else decode(I16, stream)
        fields[number] = own, None if own in (TRUE, FALSE) else decode(own, stream)
    return fields


def split(file):
    """A file's bytes before its footer, and the fields of the footer."""
    start = len(file) - 8 - int.from_bytes(file[-8:-4], "little")
    return file[:start], decode(STRUCT, io.BytesIO(file[start:]))


def joined(body, footer):
    """A file of a body and a footer, which is given as its fields or as its bytes."""
    footer = footer if isinstance(footer, bytes) else encode(STRUCT, footer)
    return body + footer + len(footer).to_bytes(4, "little") + b"PAR1"


def items(struct, number):
    """The items of a list in a struct."""
    return struct[number][1][1]


def with_column(file, name, fields):
    """A file in which the schema's element of a name has some fields set."""
    body, footer = split(file)
    [element] = [element for element in items(footer, SCHEMA) if element[4][1] == name.encode()]
    element.update(fields)
    return joined(body, footer)
