"""The types that columns have, and their values. A value is PostgreSQL's text for it, or None for NULL."""

import datetime as dt
from dataclasses import dataclass

import pyarrow as pa


@dataclass(frozen=True)
class Type:
    """A column type, as SQL, the protocol, Arrow and Delta name it. Types of one family mix freely."""

    family: str
    oid: int
    arrow: pa.DataType
    delta: str | None


TYPES = {
    "smallint": Type("integer", 21, pa.int16(), "short"),
    "int": Type("integer", 23, pa.int32(), "integer"),
    "bigint": Type("integer", 20, pa.int64(), "long"),
    "numeric(9,2)": Type("numeric", 1700, pa.decimal128(9, 2), "decimal(9,2)"),
    "numeric(20,3)": Type("numeric", 1700, pa.decimal128(20, 3), "decimal(20,3)"),
    "real": Type("float", 700, pa.float32(), "float"),
    "float8": Type("float", 701, pa.float64(), "double"),
    "text": Type("text", 25, pa.string(), "string"),
    "boolean": Type("boolean", 16, pa.bool_(), "boolean"),
    "date": Type("date", 1082, pa.date32(), "date"),
    "timestamp": Type("timestamp", 1114, pa.timestamp("us"), "timestamp_ntz"),
    "timestamptz": Type("timestamptz", 1184, pa.timestamp("us", "UTC"), "timestamp"),
    "time": Type("time", 1083, pa.time64("us"), None),
}
# For each family, a type that holds all its values.
WIDEST = {kind.family: name for name, kind in TYPES.items()}
NUMBERS = ["integer", "numeric", "float"]
MOMENTS = ["date", "timestamp", "timestamptz"]

DAYS = ["1969-12-31", "2023-12-31", "2024-01-01", "2024-01-02", "2024-01-31", "2024-02-29", "2024-03-01"]
TIMES = ["00:00:00", "00:00:00.000001", "09:30:00", "12:00:00", "23:59:59.999999"]
# Fractions are quarters, so that a sum of floats is exact in any order.
QUARTERS = ["-2.5", "-1", "0", "0.25", "1", "1.5", "2", "3", "4.75", "7"]
USUAL = {
    "integer": ["-3", "-1", "0", "1", "2", "3", "4", "5", "7", "10"],
    "numeric": QUARTERS,
    "float": [*QUARTERS, "0", "-0", "-0", "NaN", "NaN", "-NaN", "Infinity", "-Infinity"],
    "text": ["", "a", "ab", "abc", "a%", "a_c", "B", "b", "zoë", "longer than twelve bytes", "longer than twelve"],
    "boolean": ["true", "false"],
    "date": DAYS,
    "timestamp": [f"{day} {time}" for day in DAYS[:4] for time in TIMES[::2]],
    "timestamptz": [f"{day} {time}+00" for day in DAYS[:4] for time in TIMES[::2]],
    "time": TIMES,
}


def comparable(family):
    """The families whose values compare with this one's."""
    return next((group for group in (NUMBERS, MOMENTS) if family in group), [family])


def literal(value, type_name):
    """A value as SQL, as bare as a person would write it."""
    family = TYPES[type_name].family
    if value is None:
        return f"NULL::{type_name}"
    if family == "integer" or (family == "numeric" and "." in value):
        return f"({value})" if value.startswith("-") else value
    return value if family == "boolean" else f"'{value}'::{type_name}"


def array(values, type_name):
    arrow = TYPES[type_name].arrow
    if type_name == "time":
        return pa.array([value and dt.time.fromisoformat(value) for value in values], arrow)
    return pa.array(values, pa.string()).cast(arrow)
