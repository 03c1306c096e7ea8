"""The functions and operators of numbers, text, bytes and arrays give PostgreSQL's answers to awkward values.

Those that come from DuckDB give DuckDB's.
"""

import random

import duckdb
import pytest
from audit import Pool, Words, ask, auditing

PATTERNS = ["", "a", "an|ana", "^b(an)*", "(a)(x)?", r"\s*", r"\w+?", r"(.)\1", "(?<=a)n", "^.$", "[", "ë|😀", "T"]
POOLS = {
    "angle": Pool("float8", 0, "-0", 30, 45, 60, 90, -90, 135, 180, 270, 360, -400.5, "1e308", "NaN", "Infinity"),
    "bound": Pool("numeric(6,2)", 0, 1, -2.5, 100),
    "buckets": Pool("integer", 100, 4, 0, 2**31 - 1),
    "shift": Pool("integer", 0, 1, 15, 16, 31, 32, 63, 64, -1),
    "code": Pool("integer", 0, -1, 65, 233, 0xD800, 0x1F600, 0x110000),
    "part": Pool("text", "", "a", "an", ",", "ë ", "\\"),
    "format": Pool("text", "hex", "BASE64", "escape", "other"),
    "long": Pool("bytea", "x" * 57, "y" * 120),
    "encoded": Pool("text", "", "6162", "61 62", "6", "6g", "YWI=", "YW\nJj", r"a\\b\001", r"\9", "ë"),
    "charset": Pool("text", "UTF8", "latin1", "WIN1252", "nothing"),
    "name": Pool("text", "", "a", "A", "user", "int", "left", "1a", "a$", "a b", 'a"b', "ë", 'A."b""c" . d', "f(x)"),
    "escaped": Pool("text", r"\0061\+01F600", r"\u00e9\U0001F600\\", r"\d83d\de00", r"\d83d", r"\12", r"\0000", "ë"),
    "template": Pool(
        "text",
        *[
            "",
            "%s, %L and %%",
            "%I",
            "%2$s %s",
            "%2$s %1$s %s",
            "%5s|%-5s|",
            "%*s|",
            "%-*2$L|",
            "%3$s",
            "%0$s",
            "%",
            "%d",
        ],
    ),
    "pattern": Pool("text", *PATTERNS),
    "lowered": Words(
        *["'^ban'", "'^a$'", "'^(a|banana)$'", "'a|b'", "'.*'", "''", "'^$'", "'_'", "'%'", r"'\\'", "'^A$'"]
    ),
    "flags": Pool("text", "", "g", "i", "gi", "n", "x", "q", "z"),
    "replacement": Pool("text", "", "X", r"[\1|\&]", r"\\\x$1"),
    "similar": Pool("text", "%", "_", "b(an)+a", "%[a-c]", "[]%]%", 'b#"%#"a', '%#"n_#"%', '#"#"#"', "a.%", r"%\%"),
    "escape": Pool("text", "#", "", "\\", "##"),
    "match": Words("~", "~*", "!~", "!~*"),
    "numerics": Pool("numeric(4,1)[]", "{}", "{1.5,2.0}", "{1,NULL}"),
    "floats": Pool("float8[]", "{}", "{-0,NaN}", "{1,NULL,0.5}"),
    "bools": Pool("boolean[]", "{t,f,NULL}"),
    "thresholds": Pool("integer[]", "{}", "{1,2,12}", "{1,NULL}"),
    "arithmetic": Words("+", "-", "*", "/"),
    "bitwise": Words("&", "|", "#"),
    "containment": Words("@>", "<@", "&&"),
    "rounding": Words("abs", "-", "sign", "round", "trunc", "ceil", "ceiling", "floor"),
    "maths": Words(
        *["sqrt", "cbrt", "exp", "ln", "log", "log10", "degrees", "radians", "sin", "cos", "tan", "cot", "asin"],
        *["acos", "atan", "sinh", "cosh", "tanh", "asinh", "acosh", "atanh", "asind", "acosd", "atand"],
    ),
    "in_degrees": Words("sind", "cosd", "tand", "cotd"),
    "type": Words("int2", "int4", "int8", "float4", "float8"),
    "of_text": Words(
        *["length", "char_length", "octet_length", "bit_length", "ascii", "reverse", "md5", "btrim", "ltrim", "rtrim"],
        *["quote_literal", "quote_nullable", "text"],
    ),
    "casing": Words("lower", "upper", "initcap"),
    "of_bytes": Words(
        "length", "octet_length", "bit_length", "bit_count", "md5", "sha224", "sha256", "sha384", "sha512"
    ),
    "trim": Words("btrim", "ltrim", "rtrim"),
    "like": Pool("text", "", "%", "_", "b_n%", "%A", r"%\\%", r"a\%", "%#%", "1_2", "zo_ __ _", ".*"),
    "liking": Words("LIKE", "NOT LIKE", "ILIKE", "~~", "!~~*"),
    "likes": Pool("text[]", "{}", "{%A,b_n%}", "{%,NULL}", "{_,%o%o%}"),
    "comparison": Words("=", "<>", "<", ">="),
    "quantifier": Words("ANY", "ALL"),
    "spelled": Pool(
        "text",
        *["", " 12 ", "+7", "-0", "- 1", "1.5", ".5e1", "1e", "0x1", "1_0", "１", "40000", "3000000000", "1e39"],
        *["1e-50", "1e400", "-1e-400", "0e400", "nan", "-inf", "tru", " OFF", "o"],
    ),
    "from_text": Words("int2", "int4", "int8", "float4", "float8", "boolean"),
    "spelled_bytes": Pool("text", "", "ë", r"\x61 62", r"\x6", r"\x+1", r"a\\\001", r"\400", "\\"),
    "spelled_array": Pool(
        "text", " { } ", "{a b , NULL}", r'{"a\"",null,"null"}', r"{a\,b}", "{a,}", '{"a"b}', "{}}", "a", "{ë}"
    ),
}

NUMBERS = [
    "{int2} {arithmetic} {int2}",
    "{int} {arithmetic} {int8}",
    "{numeric} {arithmetic} {numeric}",
    "{real} {arithmetic} {real}",
    "{float} + {float}",
    "{float} * {float}",
    "{float} / {float}",
    "{int} % {int}",
    "mod({numeric}, {int})",
    "div({numeric}, {numeric})",
    "gcd({int}, {int})",
    "lcm({int8}, {int})",
    "gcd({numeric}, {bound})",
    "lcm({numeric}, {bound})",
    "factorial({count})",
    "{int2} {bitwise} {int8}",
    "~ {int2}",
    "{int2} << {shift}",
    "{int2} >> {shift}",
    "{int} << {shift}",
    "{int8} >> {shift}",
    "to_hex({int})",
    "to_hex({int8})",
    "{rounding}({int})",
    "{rounding}({numeric})",
    "{rounding}({real})",
    "{rounding}({float})",
    "round({numeric}, {int})",
    "trunc({numeric}, {count})",
    "scale({numeric})",
    "min_scale({numeric})",
    "trim_scale({numeric})",
    "{maths}({float})",
    "{in_degrees}({angle})",
    "atan2({real}, {float})",
    "atan2d({float}, {float})",
    "{float} ^ {float}",
    "power({bound}, {count})",
    "log({bound}, {numeric})",
    "width_bucket({numeric}, {bound}, {bound}, {buckets})",
    "width_bucket({float}, {bound}, {bound}, {buckets})",
    "{type}({float})",
    "{type}({numeric})",
    "bool({int})",
    "{bool}::integer",
    "{int8}::{type}",
    "{real}::{type}",
    "{numeric}::numeric(5,1)",
    "{float}::text",
    "{real}::text",
    "float4send({real})",
    "float8send({float})",
    "nullif({real}, {real})",
    "least({int}, {numeric})",
    "num_nulls({int}, {text})",
]

TEXT = [
    "{of_text}({text})",
    '{casing}({text} COLLATE "C.utf8")',
    "{text} || {text}",
    "{text} || {bool}",
    "{trim}({text}, {part})",
    "left({text}, {int})",
    "right({text}, {count})",
    "substring({text} FROM {int})",
    "substr({text}, {int}, {int})",
    "overlay({text} PLACING {part} FROM {int})",
    "overlay({text} PLACING {part} FROM {count} FOR {int})",
    "position({part} IN {text})",
    "starts_with({text}, {part})",
    "replace({text}, {part}, {part})",
    "translate({text}, {part}, {part})",
    "lpad({text}, {count})",
    "lpad({text}, {count}, {part})",
    "rpad({text}, {count}, {part})",
    "repeat({text}, {count})",
    "chr({code})",
    "string_to_array({text}, {part})",
    "string_to_array({text}, {part}, {part})",
    "concat({text}, {bool}, {float})",
    "concat_ws({part}, {text}, {ints})",
    "format({template}, {count}, {text})",
    "quote_ident({name})",
    "parse_ident({name}, {bool})",
    "unistr({escaped})",
    "like_escape({similar}, {escape})",
    "substring({text} FOR {count})",
    "{text} {liking} {like}",
    "{text} LIKE {like} ESCAPE '#'",
    "{text} LIKE {like} ESCAPE NULL",
    "{text} SIMILAR TO {similar} ESCAPE '#'",
    "{text} {comparison} {text}",
    "{text}::varchar(3)",
]

BYTES = [
    "{of_bytes}({bytea})",
    "{bytea} || {bytea}",
    "{trim}({bytea}, {bytea})",
    "substring({bytea} FROM {int})",
    "substr({bytea}, {int}, {int})",
    "overlay({bytea} PLACING {bytea} FROM {count} FOR {count})",
    "position({bytea} IN {bytea})",
    "{bytea} LIKE {like}::bytea",
    "{spelled_bytes}::bytea",
    "{bytea}::text",
    "get_byte({bytea}, {count})",
    "get_bit({bytea}, {count})",
    "set_byte({bytea}, {count}, {int})",
    "set_bit({bytea}, {count}, {count})",
    "encode({bytea}, {format})",
    "encode({long}, 'base64')",
    "decode({encoded}, 'hex')",
    "decode({encoded}, 'escape')",
    "decode(encode({long}, {format}), {format})",
    "convert_to({text}, {charset}::name)",
    "convert_from({bytea}, {charset}::name)",
]

# The test PostgreSQL knows the letters of other scripts only under this collation.
SUBJECT = '{text} COLLATE "C.utf8"'
REGULAR_EXPRESSIONS = [
    "{text} {match} {pattern}",
    "{text} ~ {lowered}",
    "{text} !~* {lowered}",
    "regexp_like({text}, {pattern}, {flags})",
    "regexp_match({text}, {pattern}, {flags})",
    "regexp_count({text}, {pattern}, {count})",
    "regexp_instr({text}, {pattern}, 2, 1, 1, 'i', {count})",
    "regexp_substr({text}, {pattern}, 1, {count})",
    "regexp_replace({text}, {pattern}, {replacement})",
    "regexp_replace({text}, {pattern}, {replacement}, 'g')",
    "regexp_replace({text}, {pattern}, 'X', {count})",
    "regexp_replace({text}, {pattern}, 'X', 2, {count}, 'i')",
    "regexp_split_to_array({text}, {pattern})",
    "substring({text}, {pattern})",
    "({text}) SIMILAR TO {similar}",
]

ARRAYS = [
    "{ints} || {ints}",
    "{ints} || {numeric}",
    "{text} || {texts}",
    "array_cat({ints}, {numerics})",
    "{ints} {containment} {ints}",
    "{numerics} {containment} {ints}::numeric[]",
    "{texts} {containment} {texts}",
    "{floats} @> ARRAY[{float}]",
    "{int} = ANY ({numerics})",
    "{float} = ANY ({floats})",
    "array_position({numerics}, {int})",
    "array_position({ints}, {int}, {count})",
    "array_positions({floats}, {float})",
    "array_remove({texts}, {text})",
    "array_replace({ints}, {int}, {numeric})",
    "trim_array({texts}, {count})",
    "array_fill({text}, ARRAY[{count}])",
    "width_bucket({int}, {thresholds})",
    "array_to_string({texts}, {part}, {part})",
    "array_to_string({floats}, {part})",
    "array_to_string({bools}, ',', '*')",
    "cardinality({ints})",
    "array_length({ints}, {count})",
    "array_lower({ints}, {count})",
    "array_dims({texts})",
    "array_ndims({texts})",
    "({ints})[{int}]",
    "({ints})[{count}:{int}]",
    "{int} {comparison} {quantifier} ({ints})",
    "{float} {comparison} {quantifier} ({floats})",
    "{ints} {comparison} {ints}",
    "{text} {liking} {quantifier} ({likes})",
    "{text} {match} {quantifier} ({texts})",
    "{spelled_array}::text[]",
    "{texts}::text",
    "{numerics}::integer[]",
]


@pytest.fixture(scope="module")
def audit(module_server):
    with auditing(module_server, POOLS) as audit:
        yield audit


@pytest.mark.parametrize("template", NUMBERS + TEXT + BYTES + ARRAYS)
def test_a_call_gives_what_postgresql_gives(audit, template):
    audit.check(template)


@pytest.mark.parametrize("template", REGULAR_EXPRESSIONS)
def test_a_regular_expression_finds_what_it_finds_in_postgresql(audit, template):
    audit.check(template.replace("{text}", SUBJECT))


@pytest.mark.parametrize(
    ("template", "differs"),
    [
        # A bad argument is refused even beside a NULL.
        ("split_part({text}, {part}, {int})", r"NULL.*'0'::integer\)\) -> 22023"),
        (f"substring({SUBJECT}, {{similar}}, {{escape}})", "NULL.*'##'.* -> 22025"),
        # There is no numeric NaN, and no float in hexadecimal.
        ("{float}::numeric(12,3)", "NaN.* -> 22003"),
        ("{spelled}::{from_text}", "0x1.* -> 22P02"),
        # The two zeros are equal, so either is the greatest.
        ("greatest({float}, {real})", r"(\('-?0'::\w+\).*){2} -> '-?0'"),
    ],
)
def test_a_call_differs_only_where_it_is_known_to(audit, template, differs):
    audit.check(template, differs=differs)


def test_constants_that_have_no_type_yet(audit):
    audit.check_queries(
        "SELECT width_bucket(NULL, 0, 100, 4), width_bucket(0.29, 0, 1, 100), round('2.5'), round(7) / 2, -NULL::real",
        "SELECT (1.1 ^ 2)::float8::text, floor(log(10, 1000)), trim_scale(1.500)::text, scale(1.500)",
        "SELECT float8('1.5'), gcd(4, '6'), substr('abc', 2::int2, 1::int2), left('abc', 2::int2), chr(65::int2)",
        "SELECT round(x), round(x, 1), trunc(x), ceil(x), floor(x), x / 3, div(x, 2) "
        "FROM (VALUES (-2.55::numeric(50, 2)), (2.5)) AS t(x)",
        "SELECT regexp_replace('banana', 'a', 'X', 3), regexp_replace('banana', 'A', 'X', 'gi'), sha256('\\x00')",
        "SELECT substring('abc123' FROM '123'), substring('abcdefg' FROM 'a#\"(b_d)#\"%' FOR '#')",
        "SELECT array_position(ARRAY[1.5, 2.0], 2), ARRAY[1] || '{2}', ARRAY[1.5] @> '{1.50}', array_append('{}', 1)",
        "SELECT array_remove('{a,b}', 'a'), ARRAY[1] || NULL, array_append(NULL, 1), array_position(ARRAY[NULL], NULL)",
        "SELECT ARRAY[interval '1 day'] @> ARRAY[interval '24 hours'], nullif(interval '1 day', interval '24 hours')",
        "SELECT repeat('x', 2000000000)",
        "SELECT lpad('x', 2000000000)",
        "SELECT array_fill(1, ARRAY[100000, 100000])",
        "SELECT ARRAY[1] @> ARRAY['a']",
        "SELECT substr('12345', '2'), 'abc'::bytea LIKE '_b_', array_fill(1, '{100}') <@ array_fill(1, '{99}')",
        "SELECT 'ab' LIKE 'a\\'",
        "SELECT 'a'::char(3) ~ 'a$', 'a'::char(3) SIMILAR TO 'a__', regexp_like('a'::char(3), 'a$')",
        "SELECT abs('-1.5'), (ARRAY[1, 2])[1.5]",
    )


@pytest.mark.parametrize(
    "call",
    [
        "replace(repeat('x', 100000), 'x', repeat('y', 100000))",
        "array_to_string(array_fill(1, ARRAY[100000]), repeat('y', 100000))",
        "array_fill(repeat('x', 100000), ARRAY[100000])",
        "format('%2000000000s', 1)",
        "rpad(1, 2000000000)",
        "array_repeat(1, 2000000000)",
        "array_resize(ARRAY[1], 2000000000)",
        "range(2000000000)",
        "generate_series(1, 2000000000)",
    ],
)
def test_a_huge_result_is_an_error(audit, call):
    assert ask(audit.ours, f"SELECT {call}").sqlstate == "54000"


@pytest.mark.parametrize(
    "form", ["'a' < 'B' COLLATE \"en_US\"", "B'101' & B'011'", "(ARRAY[[1, 2]])[1:1][2:2]", "'a' ~ '(?b)a'"]
)
def test_what_cannot_be_obeyed_is_refused(audit, form):
    assert ask(audit.ours, f"SELECT {form}").sqlstate == "0A000"


def test_parameters_take_the_types_that_postgresql_gives_them(audit):
    query = "SELECT substring('abcd' FROM %s), substr('abcd', %s, %s), 'ab' LIKE ANY (%s), lpad(%s, %s)"
    values = ("b.", 2, 1, ["a%"], "a", 3)
    assert audit.ours.execute(query, values).fetchall() == audit.oracle.execute(query, values).fetchall()


def test_arrays_of_arrays(audit):
    grid = "ARRAY[ARRAY[1, 2, 3], ARRAY[4, 5, 6]]"
    audit.check_queries(
        f"SELECT array_dims({grid}), array_ndims({grid}), array_length({grid}, {{count}}), cardinality({grid})",
        f"SELECT {grid} @> ARRAY[6, 1], ARRAY[7] && {grid}, array_to_string({grid}, ','), array_dims({grid} || {grid})",
        "SELECT to_json(array_fill(7, ARRAY[2, 3])), array_fill(7, ARRAY[2], ARRAY[1]), array_fill('a'::text, '{2,0}')",
        f"SELECT {grid} = '{{{{1,2,3}}, {{4,5,6}}}}', to_json({grid}::text[]), 5 = ANY ({grid}), 5 > ALL ({grid})",
        "SELECT ('{{{1},{2}},{{3},{NULL}}}'::int[])[2][1][1]",
        "SELECT '{{1},{2,3}}'::int[]",
    )


def test_functions_that_give_sets(audit):
    audit.check_queries(
        "SELECT generate_series({bound}, 3, {bound})",
        "SELECT * FROM generate_series(0.5, 3)",
        "SELECT generate_series({count}, 3, {count})",
        "SELECT generate_subscripts({ints}, 1, {bool})",
        "SELECT regexp_matches('banana', {pattern}, 'g')",
        "SELECT regexp_split_to_table('bAnana', {pattern}, 'i')",
        "SELECT string_to_table('a,b,,c', {part}, '')",
    )


def random_pattern(chance, depth):
    """Alternatives of pieces, with every kind of quantifier, group and constraint."""

    def piece():
        if chance.random() < 0.1:
            return chance.choice(["^", "$", r"\y", r"\m", "(?=a)", "(?!a)", "(?<=b)", "(?<!b)", r"\1"])
        atom = chance.choice(["a", "b", "a", "b", ".", "[ab]", "[^a]", r"\w", " "])
        if depth and chance.random() < 0.4:
            atom = chance.choice(["(", "(", "(?:"]) + random_pattern(chance, depth - 1) + ")"
        return atom + chance.choice(["", "", "", "", "*", "+", "?", "*?", "+?", "??", "{2}", "{1,2}"])

    branches = ("".join(piece() for _ in range(chance.randint(0, 3))) for _ in range(chance.choice([1, 1, 2])))
    return "|".join(branches)


def test_random_regular_expressions(audit):
    chance = random.Random(1)
    audit.pools["random"] = Pool("text", *(random_pattern(chance, 2) for _ in range(200)))
    audit.pools["subject"] = Words("'aab ba'", "'babab'", "' abba a'")
    audit.check("regexp_match({subject}, {random})")


DUCKDB_CALLS = [
    *["len(s)", "strlen(s)", "string_split(s, ',')", "str_split(s, '')", "string_split(s, NULL)"],
    *["contains(s, 'an')", "ends_with(s, 'a')", "prefix(s, 'b')", "suffix(s, 'c')", "len(string_split(s, 'a'))"],
    *[r"regexp_extract(s, '\w+')", "regexp_extract(s, '(a)(x)?', 2)", "regexp_extract(s, 'A(.)', 1, 'i')"],
    *["regexp_extract(s, 'an|ana')", r"regexp_extract_all(s, '\b\w')", "regexp_extract_all(s, 'a(n)?', 1)"],
    *["regexp_extract_all(s, 'n*')", "regexp_full_match(s, 'b|b.*a')", "regexp_full_match(s, '1.2')"],
    *[
        "list_value(s, 'a')",
        "list_contains(list_value(s, NULL), 'banana')",
        "list_contains(list_value(1.5, 2), len(s))",
    ],
    *["contains(list_value('', 'a'), s)", "length(list_value(s, s))"],
    *["if(s > 'b', s, 'x')", "if(n = 1, NULL, 6 % (n - 1))", "unicode(s)", "ucase(s)", "xor(n, 5)", "range(1, n, 2)"],
    *["try_cast(n * 0.7 AS int)", "try_cast(n * 9000.5::float8 AS int2)", "try_cast(n || 'e1' AS numeric(3, 1))"],
    *["try_cast(s AS int)", "try_cast(n * 1e38::float8 AS real) IS NULL"],
    *["try_cast(s AS uuid) IS NULL", "try_cast(if(n < 3, '[1]', s) AS json) IS NULL"],
    *["isinf(n * '-inf'::float8)", "isfinite(n * 'nan'::float8)", "to_base64(from_base64('YQ=='))"],
]


def test_duckdbs_functions_give_what_duckdb_gives(module_server):
    rows = "(1, ''), (2, 'banana'), (3, 'zoë 日本'), (4, 'a,b,,c'), (5, NULL), (6, '1\n2'), (7, 'ab')"
    for call in DUCKDB_CALLS:
        query = f"SELECT {call} FROM (VALUES {rows}) AS t(n, s) ORDER BY n"
        assert module_server.sql(query) == duckdb.connect().sql(query).fetchall(), call
