"""Operators group as they do in PostgreSQL, and text that is wrong or too deep gets a clear error."""

import itertools
import random
import re

import duckdb
import psycopg
import pytest
from generated.postgres import postgres

LEAVES = {
    "int": ["1", "2", "3", "5", "7"],
    "bool": ["true", "false", "true", "false", "NULL::bool"],
    "text": ["'a'::text", "'ab'::text", "'true'::text", "'1'::text", "'%'::text"],
    "time": ["timestamp '2024-01-31 10:00'", "timestamp '2024-07-01 00:00'"],
    "json": ["""'{"a": [1, 2], "ab": "1"}'::jsonb""", """'["a", "true", {"a": 3}]'::jsonb"""],
}
COMPARISONS = ["=", "<>", "<", ">=", "IS DISTINCT FROM", "IS NOT DISTINCT FROM", "OPERATOR(pg_catalog.=)"]
# For each type, the operators that give it, with the types of their operands.
FORMS = {
    "int": [
        *(f"{{int}} {op} {{int}}" for op in [*"+-*/%^&|#", "<<", ">>", "OPERATOR(pg_catalog.*)"]),
        *(f"{op} {{int}}" for op in ["-", "+", "@", "~", "|/", "OPERATOR(pg_catalog.-)"]),
        "{bool}::int",
        "{text}::int",
    ],
    "bool": [
        *(f"{{{kind}}} {op} {{{kind}}}" for op in COMPARISONS for kind in ["int", "bool"]),
        *(f"{{text}} {op} {{text}}" for op in ["=", "LIKE", "NOT ILIKE", "SIMILAR TO", "~", "!~~", "^@"]),
        *(f"{{bool}} {test}" for test in ["IS NULL", "NOTNULL", "IS TRUE", "IS NOT FALSE", "IS UNKNOWN"]),
        *(f"{{{kind}}} BETWEEN {{{kind}}} AND {{{kind}}}" for kind in ["int", "bool"]),
        "{bool} NOT BETWEEN SYMMETRIC {bool} AND {bool}",
        "{bool} AND {bool}",
        "{bool} OR {bool}",
        "NOT {bool}",
        "{int} ISNULL",
        "{int} IN (1, 5, 6)",
        "{bool} NOT IN (true)",
        "{int} < ANY (ARRAY[2, 4])",
        "{bool} = ALL (ARRAY[false])",
        "{text} LIKE ANY (ARRAY['a%', 't%'])",
        "{text} LIKE {text} ESCAPE '#' || ''",
        "{json} ? {text}",
        "{time} < {time}",
    ],
    "text": [
        *(f"{{text}} || {{{kind}}}" for kind in ["text", "int", "bool"]),
        *(f"{{{kind}}} || {{text}}" for kind in ["int", "bool", "time"]),
        '{text} COLLATE "C"',
        "{int}::text",
        "{json} ->> {text}",
    ],
    "time": ["{time} AT TIME ZONE 'Asia/Tokyo'", "{time} + interval '1 month'", "{time} - {int} * interval '1 day'"],
    "json": ["{json} -> {text}", "{json} -> {int}", "{json} - {text}", "{json} || {json}"],
}
SLOT = re.compile(r"\{(int|bool|text|time|json)\}")


def pairs(rng):
    """Every operator in every operand of every other, with no parentheses."""
    for outer in itertools.chain(*FORMS.values()):
        for slot in SLOT.finditer(outer):
            for inner in FORMS[slot[1]]:
                both = outer[: slot.start()] + inner + outer[slot.end() :]
                yield SLOT.sub(lambda leaf: rng.choice(LEAVES[leaf[1]]), both)


def mix(rng, kind, depth):
    if depth == 0 or rng.random() < 0.2:
        return rng.choice(LEAVES[kind])
    text = SLOT.sub(lambda slot: mix(rng, slot[1], depth - 1), rng.choice(FORMS[kind]))
    return f"({text})" if rng.random() < 0.15 else text


def answers(connection, expressions):
    """Each expression's value as text, or `Exception` if any fails."""
    result = connection.pgconn.exec_(f"SELECT {', '.join(expressions)}".encode())
    if result.error_message:
        return [Exception(result.error_message.decode())] * len(expressions)
    return [result.get_value(0, column) for column in range(result.nfields)]


def test_operators_group_as_in_postgresql(module_server):
    rng = random.Random(14)
    texts = [*pairs(rng), *(mix(rng, rng.choice(["int", "bool", "bool", "text"]), 3) for _ in range(1500))]
    with postgres() as oracle:
        asked = [(text, *answers(oracle, [text])) for text in texts]
    # Without their parentheses, some have no meaning.
    cases = [(text, value) for text, value in asked if not isinstance(value, Exception)]
    assert len(cases) > len(texts) / 2

    ours = module_server.connect()
    differences = []
    for start in range(0, len(cases), 20):
        batch = dict(cases[start : start + 20])
        if answers(ours, batch) != list(batch.values()):
            found = [(text, value, *answers(ours, [text])) for text, value in batch.items()]
            differences += [case for case in found if case[1] != case[2]]
    assert not differences, "\n".join(map(str, differences[:40]))


@pytest.mark.parametrize(
    "marked",
    [
        "SELECT 'é', 1 + ▶FROM t",
        "SELECT 1;\nSELECT a FROM t WHERE ▶ORDER BY a",
        "SELECT (1 + 2▶",
        "SELECT a FROM t JOIN u ▶WHERE true",
        "SELECT a FROM t GROUP ▶a",
        "SELECT a IS NOT ▶1",
        "SELECT CAST(1 ▶int)",
        "SELECT ▶'open",
        "SELECT 1 ▶/* open",
        "▶SELEC 1",
    ],
)
def test_a_syntax_error_points_at_its_token(module_server, marked):
    with pytest.raises(psycopg.errors.SyntaxError) as error:
        module_server.connect().execute(marked.replace("▶", ""))
    assert int(error.value.diag.statement_position) == marked.index("▶") + 1


@pytest.mark.parametrize(
    "before, after",
    [
        ("replace(", ", 'b', 'c')"),
        ("(", ")"),
        ("CAST(", " AS text)"),
        ("CASE WHEN true THEN ", " END"),
        ("* FROM (SELECT ", ") t"),
        ("u.* FROM ((SELECT 1) t CROSS JOIN (SELECT ", ") u)"),
    ],
)
def test_nesting_is_read_until_it_is_too_deep(module_server, before, after):
    db = module_server.connect()
    assert db.execute(f"SELECT {before * 30}'a'{after * 30}").fetchall() == [("a",)]
    for depth in [500, 50_000]:
        with pytest.raises(psycopg.errors.StatementTooComplex):
            db.execute(f"SELECT {before * depth}'a'{after * depth}")


def test_subqueries_in_expressions_nest_only_so_deep(module_server):
    db = module_server.connect()
    assert db.execute(f"SELECT {'(SELECT ' * 6}1{')' * 6}").fetchall() == [(1,)]
    with pytest.raises(psycopg.errors.StatementTooComplex):
        db.execute(f"SELECT {'(SELECT ' * 17}1{')' * 17}")


TABLE = """CREATE TABLE t AS SELECT * FROM (VALUES
    (1, 'x', 1.25, date '2024-01-01', 3, 'f'), (2, NULL, 2.5, date '2024-01-04', 4, 'g'),
    (10, 'z', NULL, NULL, NULL, NULL)
) v(a, b, c, d, "order", "from")"""


@pytest.fixture(scope="module")
def engines(module_server):
    both = [module_server.connect(), duckdb.connect()]
    for engine in both:
        engine.execute(TABLE)
    return both


@pytest.mark.parametrize(
    "query",
    [
        "SELECT * EXCLUDE (b, c), 2 ^ 3 * 2 AS p FROM t ORDER BY a",
        'SELECT t.* EXCLUDE t.b REPLACE (a + 1 AS a) RENAME (c AS d, d AS c) FROM t ORDER BY "order"',
        "FROM t WHERE a > 1 ORDER BY ALL DESC",
        "FROM t SELECT a, b, WHERE a IN (1, 2,) ORDER BY a DESC, LIMIT 1",
        "SELECT b IS NULL AS missing, count(*) FILTER (a > 1) AS n, FROM t GROUP BY ALL ORDER BY ALL",
        "SELECT lag(b IGNORE NULLS) OVER w AS b FROM t WINDOW w AS (ORDER BY a) QUALIFY rank() OVER w > 1 ORDER BY a",
        "SELECT [1, 2,][2] AS a, {a: 1, 'b': [2]}.b[1] AS b, if(1 == 1, 2, 3) AS c, 1_000 AS d, 1 NOT NULL AS e",
        "SELECT interval 2 weeks AS a, interval (a + 1) day AS b FROM t ORDER BY b",
        "SELECT CAST({a: 1} AS STRUCT(a text)).a AS a, TRY_CAST('x' AS int) AS b",
        "SELECT a FROM (FROM t) x ANTI JOIN (SELECT 2 AS a) y USING (a) ORDER BY a",
        "FROM t SELECT a UNION ALL BY NAME SELECT 'q' AS b ORDER BY a",
        "SELECT * EXCLUDE (avg, std) FROM (SUMMARIZE t)",
        "SELECT avg::float8 AS avg, round(std::float8 * 1000) AS std FROM (SUMMARIZE SELECT a, c FROM t)",
        "SUMMARIZE SELECT d, b, timestamp '2024-01-01' + a * interval '1 day' AS at, a > 1 AS x FROM t WHERE a < 3",
        "SUMMARIZE FROM t WHERE false",
    ],
)
def test_duckdbs_forms_give_its_answers(engines, query):
    results = [engine.execute(query) for engine in engines]
    ours, theirs = (([column[0] for column in result.description], result.fetchall()) for result in results)
    assert ours == theirs


def test_summarize_takes_a_path(engines):
    db = engines[0]
    db.execute("COPY t TO 'summarized.parquet'")
    assert db.execute("SUMMARIZE 'summarized.parquet'").fetchall() == db.execute("SUMMARIZE TABLE t").fetchall()


def test_a_reserved_word_names_a_column_where_nothing_else_fits(engines):
    query = "SELECT order, a FROM t WHERE from = 'g' OR order IS NULL GROUP BY a, order ORDER BY order DESC"
    assert engines[0].execute(query).fetchall() == [(None, 10), (4, 2)]


@pytest.mark.parametrize(
    "statement",
    [
        'SELECT b FROM t ORDER BY b COLLATE "en_US"',
        'CREATE TABLE collated (b text COLLATE "en_US")',
        "CREATE TABLE defaulted (a int DEFAULT 1)",
        "SELECT a FROM t ORDER BY a USING <=",
        "SELECT sum(a) OVER (ORDER BY a ROWS 1 PRECEDING EXCLUDE TIES) FROM t",
        "SELECT * FROM t TABLESAMPLE SYSTEM (50) REPEATABLE (1)",
        "SELECT * FROM t TABLESAMPLE SYSTEM (1 ROWS)",
        "SELECT * FROM t USING SAMPLE 1",
        "SELECT * FROM t ASOF JOIN t u ON u.a > 1",
        "SELECT * FROM t JOIN t u USING (a) AS j",
        "SELECT * FROM read_csv('t.csv') WITH ORDINALITY",
        "WITH RECURSIVE r(n) AS (SELECT 1 UNION ALL SELECT n FROM r) CYCLE n SET seen USING way SELECT * FROM r",
        "WITH gone AS (DELETE FROM t RETURNING a) SELECT * FROM gone",
    ],
)
def test_a_clause_that_is_not_obeyed_is_refused(engines, statement):
    with pytest.raises(psycopg.errors.FeatureNotSupported):
        engines[0].execute(statement)
