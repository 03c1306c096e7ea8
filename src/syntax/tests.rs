//! What holds of the grammar as a whole. The meaning of each form is tested through SQL.

use super::reader::read;
use super::{parse_expression, parse_script};

/// Forms that hold themselves: what stands before and after the inner one, and the innermost.
const NESTINGS: [(&str, &str, &str); 16] = [
    ("replace(", "a", ", 'b', 'c')"),
    ("f(n => ", "a", ")"),
    ("(", "a", ")"),
    ("(", "SELECT 1", ")"),
    ("(", "(SELECT 1)", " + 1)"),
    ("CAST(", "a", " AS int)"),
    ("CASE WHEN ", "a", " THEN 1 END"),
    ("position(", "a", ", b)"),
    ("interval (", "a", ") day"),
    ("a IN (", "a", ")"),
    ("a[", "1", "].b"),
    ("NOT ", "a", ""),
    ("- ", "a", ""),
    ("(SELECT * FROM ", "t", " x)"),
    ("(SELECT * FROM (t JOIN ", "t", " u ON true))"),
    ("(WITH w AS ", "(SELECT 1)", " TABLE w)"),
];

fn nested((before, innermost, after): (&str, &str, &str), depth: usize) -> String {
    format!("SELECT {}{innermost}{}", before.repeat(depth), after.repeat(depth))
}

/// Runs a test with as much stack as a connection has.
fn with_stack(test: fn()) {
    std::thread::Builder::new().stack_size(64 << 20).spawn(test).unwrap().join().unwrap();
}

/// How often the reader looks at a token, and whether the text is right.
fn looks(text: &str) -> (usize, bool) {
    let counted = read(text, |reader| {
        let is_right = reader.script().is_ok();
        Ok((reader.looks.get(), is_right))
    });
    counted.unwrap()
}

#[test]
fn each_level_of_nesting_costs_the_same() {
    with_stack(|| {
        for nesting in NESTINGS {
            // A failure at the very end is what costs a parser that backtracks the most.
            for (ending, is_right) in [("", true), (" ]", false)] {
                let [a, b, c] = [20, 40, 60].map(|depth| looks(&(nested(nesting, depth) + ending)));
                assert_eq!(c.1, is_right, "{nesting:?}");
                assert_eq!(c.0 - b.0, b.0 - a.0, "{nesting:?}");
            }
        }
    });
}

#[test]
fn deep_nesting_and_long_chains_are_refused() {
    with_stack(|| {
        let chains = [
            ("", "a", " + a"),
            ("", "a", " + union"),
            ("", "a", " IS NULL"),
            ("", "a", "::int"),
            ("", "a::int", "[]"),
            ("", "1", " UNION SELECT 1, 2"),
            ("", "* FROM t", " JOIN t"),
        ];
        for nesting in NESTINGS.into_iter().chain(chains) {
            let error = parse_script(&nested(nesting, 30_000)).unwrap_err();
            assert_eq!(error.sqlstate(), "54001", "{nesting:?}");
        }
    });
}

/// An index stores its key as the tree prints it, so these spellings must stay.
#[test]
fn an_expression_prints_as_it_is_stored_and_reads_back() {
    let cases = [
        ("cast(a as date)", "CAST(a AS DATE)"),
        ("a::double precision+b::numeric(4,2)[]", "a::DOUBLE PRECISION + b::NUMERIC(4,2)[]"),
        ("a::timestamp(3) with time zone", "a::TIMESTAMP(3) WITH TIME ZONE"),
        ("Lower(\"A\")||'it''s'", "Lower(\"A\") || 'it''s'"),
        ("substr(a,1,2)", "SUBSTR(a, 1, 2)"),
        ("substring(a for 2 from 1)", "SUBSTRING(a FROM 1 FOR 2)"),
        ("trim(both 'x' from a)", "TRIM(BOTH 'x' FROM a)"),
        ("floor(a/2)", "FLOOR(a / 2)"),
        ("extract(dow from a)", "EXTRACT(DOW FROM a)"),
        ("a+interval '1' day", "a + INTERVAL '1' DAY"),
        ("t.a[1].b->>'c'", "t.a[1].b ->> 'c'"),
        ("a!=- -1", "a <> -(-1)"),
        ("''''''", r"E'\'\''"),
        ("a between symmetric 2 and 1", "a BETWEEN SYMMETRIC 2 AND 1"),
        ("a operator(pg_catalog.*) b+c", "a OPERATOR(pg_catalog.*) b + c"),
    ];
    for (typed, stored) in cases {
        let expr = parse_expression(typed).unwrap();
        assert_eq!(expr.to_string(), stored);
        assert_eq!(parse_expression(stored).unwrap(), expr);
    }
}

#[test]
fn every_cut_of_a_statement_is_read_or_refused() {
    let text = "WITH w(a) AS (VALUES (E'é\\u00e9', U&'!00e9' UESCAPE '!', $é$x$é$)) SELECT \
                DISTINCT ON (a) w.* EXCLUDE a, {b: [1.5e3]}.b[1:], sum(a) FILTER (WHERE a LIKE \
                ANY (b)) OVER (ORDER BY a ROWS 1 PRECEDING) /* é */ FROM w LEFT JOIN LATERAL \
                f(a := 1) g ON true GROUP BY ROLLUP (a) FETCH FIRST ROW ONLY";
    parse_script(text).unwrap();
    for (cut, _) in text.char_indices() {
        if let Err(error) = parse_script(&text[..cut]) {
            assert_eq!(error.sqlstate(), "42601", "{}", &text[..cut]);
        }
    }
}
