"""The functions and operators of JSON give PostgreSQL's answers to awkward values, and DuckDB's functions DuckDB's."""

import duckdb
import pytest
from audit import Pool, Words, ask, auditing

DOCUMENTS = [
    "null",
    "true",
    "1",
    "1.0",
    "-2.50",
    "12345678901234567890123456789012345678901234.5e-1",
    '""',
    '"a"',
    r'"zoë \u65e5 \ud83d\ude00 \"\n"',
    "[]",
    "{}",
    "[1]",
    ' [1.0, "a", null, [2, {"a": 1e2}], "a"] ',
    '{"a": 1}',
    '{"a": null, "0": [0]}',
    '{"bb":{"a":[1, 2,{"c":null}]},"a":0, "a" : {"é": "x", "a":1}, "":false}',
]
INVALID = ["", " ", "{", "[1,]", "{a:1}", "01", "1.", "+1", "tru", "1 2", '"a', '"\t"', r'"\x"', "NaN", '{"a":1,}']
ODD = [r'"\u0000"', r'"\ud83d"', "-0.0", "0e3", "1E-7", "1e200000", '{"a":1,"a":2}', r'"\/\u001f\u007f"']
PATHS = ["{}", "{a}", "{0}", "{-1}", "{9}", "{-9}", "{a,é}", "{a,z}", "{3,1,a}", "{bb,a,-1,c}", "{bb,a,1}", "{a,NULL}"]

POOLS = {
    "json": Pool("json", *DOCUMENTS),
    "jsonb": Pool("jsonb", *DOCUMENTS),
    "value": Pool("jsonb", "null", '{"b":1,"a":[2]}'),
    "source": Pool("text", *DOCUMENTS, *INVALID, *ODD),
    "stored": Pool("text", *DOCUMENTS, "{", "[1,]"),
    "key": Pool("text", "a", "bb", "0", "", "é"),
    "path": Pool("text[]", *PATHS),
    "literal": Words("'1'", "'1.00'", "'[1]'", "'{\"a\":1}'", "'x'", "NULL"),
    "family": Words("json", "jsonb"),
    "order": Words("=", "<>", "<", ">="),
    "scalar": Words("int", "smallint", "float8", "numeric(10,1)", "boolean", "text", "json", "date"),
}
# A table keeps no label, so its columns are cast to what their pools hold.
CALLS = [
    "{source}::json",
    "{source}::jsonb",
    "{json}::json::jsonb",
    "{jsonb}::jsonb::{scalar}",
    "{stored}::{family} -> {key}",
    "{stored}::{family} ->> {key}",
    "{stored}::{family} -> {count}",
    "{stored}::{family} ->> {count}",
    "{stored}::{family} #> {path}",
    "{stored}::{family} #>> {path}",
    "{json}::json::jsonb::json -> 'a'",
    "({stored}::jsonb)[{key}]",
    "({stored}::jsonb)[{count}]['a']",
    "{jsonb}::jsonb {order} {jsonb}::jsonb",
    "{jsonb}::jsonb {order} {literal}",
    "{jsonb}::jsonb IN ('1', '[1.0]', '{ \"a\":1 }')",
    "nullif({jsonb}::jsonb, '1')",
    "greatest({jsonb}::jsonb, '[1]')",
    'coalesce({jsonb}::jsonb, \'{"b":1,"a":2}\')',
    "{jsonb}::jsonb @> {jsonb}::jsonb",
    "{jsonb}::jsonb <@ {literal}",
    "{jsonb}::jsonb || {jsonb}::jsonb",
    "{jsonb}::jsonb || {literal}",
    "{jsonb}::jsonb || {key}",
    "{jsonb}::jsonb ? {key}",
    "{jsonb}::jsonb ?| {path}",
    "{jsonb}::jsonb ?& {path}",
    "{jsonb}::jsonb - {key}",
    "{jsonb}::jsonb - {int}",
    "{jsonb}::jsonb - {path}",
    "{jsonb}::jsonb #- {path}",
    "jsonb_set({jsonb}::jsonb, {path}, {value}::jsonb)",
    "jsonb_set({jsonb}::jsonb, {path}, '0', {bool})",
    "jsonb_insert({jsonb}::jsonb, {path}, '0', {bool})",
    "jsonb_pretty({jsonb}::jsonb)",
    "json_strip_nulls({json}::json)",
    "jsonb_strip_nulls({json}::jsonb)",
    "json_typeof({json}::json)",
    "jsonb_array_length({json}::jsonb)",
    "json_extract_path({json}::json, {key}, 'a')",
    "jsonb_extract_path_text({json}::jsonb, {key})",
    "{family}_object({path})",
    "{family}_object({texts}, {texts})",
    "{family}_build_object({text}, {jsonb}::jsonb, {int}, {texts})",
    "{family}_build_array({float}, {numeric}, {bytea}, {json}::json)",
    "to_{family}({text})",
    "to_{family}({float})",
    "to_{family}(ARRAY[{jsonb}::jsonb, '1'])",
    "array_to_json({ints}, {bool})",
]

ROWS = "(VALUES " + ", ".join(f"({n}, {value})" for n, value in enumerate(POOLS["jsonb"].values)) + ") t(n, j)"
RECORD = '{"a":"1","b":[1,null],"c":{"x": 1.0},"d":"x","e":null,"G":"2024-01-31","h":["\\"é,"]}'
COLUMNS = 't(a int, b int[], c text, d json, e jsonb, f boolean, "G" date, h text[])'
QUERIES = [
    "SELECT * FROM json_each({json})",
    "SELECT * FROM jsonb_each({jsonb}) WITH ORDINALITY",
    "SELECT * FROM json_each_text({json})",
    "SELECT * FROM jsonb_each_text({json}::jsonb)",
    "SELECT json_object_keys({json})",
    "SELECT jsonb_object_keys({jsonb})",
    "SELECT * FROM json_array_elements({json})",
    "SELECT * FROM jsonb_array_elements_text({jsonb})",
    "SELECT * FROM json_to_record({json}) t(a text, bb json)",
    "SELECT * FROM jsonb_to_recordset({jsonb}) t(a text)",
    "SELECT * FROM json_to_record('{}')",
    f"SELECT * FROM {{family}}_to_record('{RECORD}') {COLUMNS}",
    f"SELECT * FROM {{family}}_to_recordset('[{RECORD}, {{}}]') {COLUMNS}",
    f"SELECT n, t2.* FROM {ROWS}, jsonb_to_record(jsonb_build_object('a', j)) t2(a jsonb) ORDER BY n",
    f"SELECT n, j FROM {ROWS} ORDER BY j, n",
    f"SELECT n, rank() OVER (ORDER BY j DESC), count(*) OVER (PARTITION BY j) FROM {ROWS} ORDER BY n",
    f"SELECT lag(j) OVER (ORDER BY n) FROM {ROWS} ORDER BY n",
    f"SELECT jsonb_typeof(j), min(n), count(*) FROM {ROWS} GROUP BY j ORDER BY j",
    f"SELECT grouping(j), min(n), j IS NULL FROM {ROWS} GROUP BY ROLLUP (j) ORDER BY 1, 2",
    f"SELECT count(DISTINCT j), jsonb_array_length(jsonb_agg(DISTINCT j)) FROM {ROWS}",
    f"SELECT count(*) FROM (SELECT DISTINCT j FROM {ROWS}) d",
    f"SELECT count(*) FROM (SELECT j FROM {ROWS} UNION SELECT '{{\"a\":1.0}}') d",
    f"SELECT count(*) FROM (SELECT j FROM {ROWS} EXCEPT SELECT '1.00') d",
    f"SELECT count(*) FROM (SELECT j FROM {ROWS} INTERSECT ALL SELECT '1.00'::jsonb) d",
    f"SELECT n FROM {ROWS} WHERE j IN (SELECT '1.00'::jsonb UNION ALL SELECT '[1.0]') ORDER BY n",
    f"SELECT n FROM {ROWS} WHERE j = ANY (ARRAY['1.00'::jsonb, '[1.0]']) ORDER BY n",
    f"SELECT n FROM {ROWS} WHERE j > ALL (SELECT '10'::jsonb UNION ALL SELECT '9') ORDER BY n",
    f"SELECT n, m FROM {ROWS} JOIN (VALUES (1, '1.00'::jsonb), (2, '{{}}')) u(m, j) USING (j) ORDER BY n",
    f"SELECT {{family}}_agg(j ORDER BY n) FROM {ROWS}",
    f"SELECT {{family}}_agg(n ORDER BY n DESC), {{family}}_agg(ARRAY[n] ORDER BY n) FROM {ROWS}",
    f"SELECT array_to_json(array_agg(j ORDER BY n)), (array_agg(j ORDER BY n))[2] FROM {ROWS}",
    f"SELECT to_json(l), l FROM (SELECT array_agg(j ORDER BY n) AS l FROM {ROWS}) a",
    f"SELECT unnest(array_agg(j ORDER BY n)) FROM {ROWS}",
    f"SELECT to_json(ARRAY(SELECT j FROM {ROWS} ORDER BY n))",
    f"SELECT {{family}}_object_agg(n % 5, j ORDER BY n) FROM {ROWS}",
    f"SELECT {{family}}_object_agg(j ->> 0, n ORDER BY n) FROM {ROWS}",
    f"SELECT {{family}}_object_agg(j ->> 0, n ORDER BY n) FILTER (WHERE j ->> 0 IS NOT NULL) FROM {ROWS}",
    f"SELECT jsonb_agg(j), json_object_agg(n, j) FROM {ROWS} WHERE n < 0",
    f"SELECT jsonb_agg(j) OVER (ORDER BY n ROWS 1 PRECEDING) FROM {ROWS} ORDER BY n",
    f"SELECT row_to_json(t), to_jsonb(t) FROM {ROWS} ORDER BY n",
    f"SELECT mode() WITHIN GROUP (ORDER BY j) = '1', percentile_disc(0.9) WITHIN GROUP (ORDER BY j) FROM {ROWS}",
    "SELECT json_agg(t), jsonb_agg(t) FROM (VALUES (1, 'é'), (2, NULL)) t(b, a)",
    "SELECT json_build_object(ARRAY[1], 1)",
    "SELECT jsonb_build_object(), json_build_array(), json_build_object(true, NULL, 1.5, 'a')",
    "SELECT '1'::jsonb = 1",
    "SELECT '1'::jsonb + 1",
]


@pytest.fixture(scope="module")
def audit(module_server):
    with auditing(module_server, POOLS) as audit:
        yield audit


@pytest.mark.parametrize("template", CALLS)
def test_call(audit, template):
    audit.check(template)


@pytest.mark.parametrize("number", range(len(QUERIES)))
def test_query(audit, number):
    audit.check_queries(QUERIES[number])


def test_depth_is_an_error_or_an_answer(audit):
    deep = "repeat('[', 200000) || repeat(']', 200000)"
    assert ask(audit.ours, f"SELECT length(({deep})::json ->> 0)")[0][0].text == "399998"
    assert ask(audit.ours, f"SELECT length(json_strip_nulls(({deep})::json)::text)")[0][0].text == "400000"
    assert ask(audit.ours, f"SELECT ({deep})::jsonb").sqlstate == "54001"
    audit.check_queries("SELECT (repeat('[', 900) || repeat(']', 900))::jsonb @> '[[]]'")


def test_stored_text_and_structs_are_read_as_json(audit):
    audit.ours.execute("""CREATE TABLE events AS SELECT '{"a": [1, 2]}' AS body, {a: ARRAY[1, 2]} AS parts""")
    for column in ["body", "parts"]:
        tests = f"""{column} @> '{{"a": [2]}}', {column} ? 'a', {column} -> 'a' ->> 1, {column}::jsonb - 'b'"""
        (row,) = ask(audit.ours, f"SELECT {tests} FROM events")
        assert [cell.text for cell in row] == ["t", "t", "2", '{"a": [1, 2]}']


@pytest.mark.parametrize("function", ["json_extract", "json_extract_string"])
def test_duckdb_paths(audit, function):
    document = '{"a": [1, {"b": "zoë\\n"}], "c d": {"e": null, "f": [ true ]}, "a.b": 2, "0": 3, "a": 4}'
    paths = ["$", "", "a", "a.b", "0", "z", "$.a[1].b", "$.a[#-1]", "$.a[-2]", "$.a[#]", "$.a[5]", "$.a.0", "$[0]"]
    paths += ['$."c d"', '$."c d".e', "$.c d.f[0]", "/a/1/b", "/0", "/a/x"]
    calls = [f"{function}('{document}', '{path}')" for path in paths]
    calls += [f"{function}('[1, \"a\"]', {position})" for position in [0, -1, 2]] + [f"{function}(NULL, 'a')"]
    query = f"SELECT {', '.join(calls)}"
    (row,) = ask(audit.ours, query)
    assert tuple(cell.text for cell in row) == duckdb.connect().execute(query).fetchone()
