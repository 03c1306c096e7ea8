"""The functions and casts of the system catalogs give PostgreSQL's answers to awkward values."""

import duckdb
import pytest
from audit import Pool, Words, auditing

POOLS = {
    "oid": Pool("oid", 0, 16, 18, 23, 1007, 1042, 1184, 1259, 1266, 2279, 9999, 2**32 - 1),
    "no_oid": Pool("oid", 0, 9999, 2**32 - 1),
    "sized": Pool("oid", 1015, 1042, 1043, 1231, 1700),
    "modifier": Pool("integer", -1, -7, 5, 14, 655366),
    "relation": Pool(
        "text",
        *["pg_class", "PG_CATALOG . pg_type", '"pg_am"', "information_schema.tables", '"Zoë 日本"', '"select"'],
        *["tables", "nothing", "nowhere.t", "zoë"],
    ),
    "malformed": Pool("text", "", " ", "two words", "a.", '"a', "a.b.c.d"),
    "type": Pool(
        "text",
        *["int", "INTEGER[]", "_int4", "double precision", "varchar(3)", "timestamp(3) with time zone", "char"],
        *['"char"', "pg_catalog.bool", "trigger", "nothing", "zoë"],
    ),
    "schema": Pool("text", "public", "PG_CATALOG", '"public"', "nothing", "zoë", "11"),
    "identifier": Pool("text", "a", 'A . "B.""c"', "zoë.日本", "a$1", "f(int)", "1a", '""', "", "a.", "a b", '"a'),
    "word": Pool("text", "user", "select", "left", "integer", "name", "a", "A", "1", "", 'a"b', "zoë"),
    "bytes": Pool("bigint", 0, -1, 10239, 10240, -10240, 10485247, 10485248, 123456789, 2**50, 2**63 - 1, -(2**63)),
    "privilege": Pool("text", "SELECT", " insert , select", "usage", "create", "", "zoë"),
    "column": Pool("text", "id", "nothing", "", "zoë"),
    "setting": Pool("text", "server_encoding", "TIMEZONE", "nothing", "", "zoë"),
    "encoding": Pool("text", "UTF8", "utf-8", "unicode", "Latin1", "SQL_ASCII", "", "zoë"),
    "number": Words("'1259'", "'23'", "'0'", "'-'", "'99999999999'", "NULL"),
    "reg": Words("regclass", "regtype", "regnamespace", "regrole", "regproc"),
    "describe": Words(
        *["pg_get_viewdef", "pg_get_indexdef", "pg_get_constraintdef", "pg_get_triggerdef", "pg_get_ruledef"],
        *["pg_get_function_result", "pg_get_function_arguments", "pg_get_partkeydef", "obj_description"],
        *["pg_relation_size", "pg_table_size", "pg_indexes_size", "pg_total_relation_size", "pg_get_userbyid"],
        *["pg_table_is_visible", "pg_type_is_visible", "pg_function_is_visible", "pg_collation_is_visible"],
        *["pg_operator_is_visible", "pg_is_other_temp_schema"],
    ),
}


@pytest.fixture(scope="module")
def audit(module_server):
    with auditing(module_server, POOLS) as audit:
        audit.both('CREATE TABLE "Zoë 日本" (id int)')
        audit.both('CREATE TABLE "select" (id int, name text)')
        yield audit


@pytest.mark.parametrize(
    "template",
    [
        "{int}::oid",
        "{int8}::oid",
        "{text}::oid",
        "{no_oid}::{reg}::text",
        "{number}::regclass::text",
        "{number}::regtype::text",
        "{oid}::regtype::text",
        "{oid}::regclass::text",
        "{relation}::regclass::text",
        "{malformed}::regclass::text",
        "{type}::regtype::text",
        "{schema}::regnamespace::text",
        "{malformed}::regnamespace::text",
        "to_regclass({relation})::text",
        "to_regtype({type})::text",
        "to_regnamespace({schema})::text",
        "format_type({oid}, NULL)",
        "format_type({oid}, -1)",
        "format_type({sized}, {modifier})",
        "{describe}({no_oid})",
        "pg_table_is_visible({oid})",
        "pg_type_is_visible({oid})",
        "col_description({no_oid}, {int})",
        "pg_get_indexdef({no_oid}, {int}, true)",
        "parse_ident({identifier})",
        "parse_ident({identifier}, {bool})",
        "quote_ident({word})",
        "pg_size_pretty({bytes})",
        "pg_size_pretty({numeric})",
        "pg_encoding_to_char({int})",
        "pg_char_to_encoding({encoding}::name)",
        "current_schemas({bool})",
        "current_setting({setting})",
        "current_setting({setting}, {bool})",
        "has_table_privilege('\"select\"', {privilege})",
        "has_schema_privilege('public', {privilege})",
        "has_table_privilege({no_oid}, 'select') IS NOT FALSE",
        "has_column_privilege('\"select\"', {column}, 'select')",
        "has_column_privilege('\"select\"', {int2}, 'select') IS NOT FALSE",
        "pg_cancel_backend(NULL::int)",
    ],
)
def test_call(audit, template):
    audit.check(template)


def test_a_malformed_name_is_no_object(audit):
    # PostgreSQL 15 raises an error, and later releases give NULL too.
    audit.check("to_regclass({malformed})::text", differs="-> None")


@pytest.mark.parametrize("template", ["{word}::name", '{word}::"char"', "{text}::char(3)", "{text}::varchar(3)"])
def test_cast_to_a_kind_of_text(audit, template):
    audit.check(template)
    audit.check(f"length({template}::text)")


@pytest.mark.parametrize(
    "template",
    [
        "{texts}::varchar(3)[]::text[]",
        "coalesce({word}::char(3), NULL)",
        "CASE WHEN {bool} THEN {word}::char(7) END",
        "{word}::char(5) ~ 'r$'",
        "{word}::char(5) LIKE '%r'",
    ],
)
def test_a_length_is_kept(audit, template):
    audit.check(template)


def test_pg_typeof(audit):
    values = ["1", "1.5", "'a'", "NULL", "'a'::varchar", "1::oid", "ARRAY[1::oid]", "current_user", "'{}'::jsonb"]
    values += ["'pg_am'::regclass", "now()", "pg_typeof(1)", "ARRAY[[1]]"]
    audit.check_queries(*(f"SELECT pg_typeof({value})::text" for value in values))


def test_typeof_is_duckdbs(module_server):
    values = ["1", "5000000000", "1.50", "1::real", "'a'", "true", "NULL", "[1, 2]", "{'n': 1, 'b': ['x']}", "now()"]
    values += ["date '2024-01-31'", "timestamp '2024-01-31'", "interval '1 day'", "'a'::bytea", "1::utinyint"]
    query = "SELECT " + ", ".join(f"typeof({value})" for value in values)
    assert module_server.sql(query) == duckdb.connect().sql(query).fetchall()
