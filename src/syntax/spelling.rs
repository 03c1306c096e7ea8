//! Respells the forms of PostgreSQL's grammar that the parser lacks or misreads, as others that
//! mean the same.

use datafusion::sql::sqlparser::keywords::Keyword;
use datafusion::sql::sqlparser::tokenizer::{Token, TokenWithSpan};

/// The functions that have a syntax of their own, which the parser knows only without `pg_catalog.`
/// before them.
const SPECIAL: [&str; 8] =
    ["substring", "substr", "position", "trim", "extract", "overlay", "ceil", "floor"];

fn is_among(token: Option<&TokenWithSpan>, words: &[&str]) -> bool {
    matches!(token.map(|token| &token.token), Some(Token::Word(word))
        if word.quote_style.is_none() && words.iter().any(|known| word.value.eq_ignore_ascii_case(known)))
}

pub fn respelled(tokens: &[TokenWithSpan]) -> Vec<TokenWithSpan> {
    let solid: Vec<usize> =
        (0..tokens.len()).filter(|&n| !matches!(tokens[n].token, Token::Whitespace(_))).collect();
    let (mut kept, mut copied) = (Vec::with_capacity(tokens.len()), 0);
    for (place, &position) in solid.iter().enumerate() {
        let near = |step: isize| solid.get(place.checked_add_signed(step)?).map(|&n| &tokens[n]);
        let word = |step: isize, words: &[&str]| is_among(near(step), words);
        let kind = |step: isize| near(step).map_or(&Token::EOF, |token| &token.token);
        let ends_operand = match kind(-1) {
            Token::Word(word) => !opens_operand(word.keyword),
            token => {
                matches!(
                    token,
                    Token::RParen
                        | Token::RBracket
                        | Token::Number(..)
                        | Token::SingleQuotedString(_)
                )
            }
        };
        let instead = match kind(0) {
            Token::Period if word(-1, &["pg_catalog"]) && word(1, &SPECIAL) => Vec::new(),
            Token::Word(_)
                if word(0, &["pg_catalog"]) && *kind(1) == Token::Period && word(2, &SPECIAL) =>
            {
                Vec::new()
            }
            Token::Word(_)
                if word(0, &["only"])
                    && word(-1, &["from", "join"])
                    && matches!(kind(1), Token::Word(_)) =>
            {
                Vec::new()
            }
            Token::Word(_) if word(0, &["isnull"]) && ends_operand && *kind(1) != Token::LParen => {
                vec![Token::make_keyword("IS"), Token::make_keyword("NULL")]
            }
            // `int ARRAY` as a type.
            Token::Word(_)
                if word(0, &["array"])
                    && ends_operand
                    && matches!(kind(1), Token::Comma | Token::RParen) =>
            {
                vec![Token::LBracket, Token::RBracket]
            }
            // `trim(LEADING FROM x)` trims blanks.
            Token::Word(_)
                if word(0, &["from"])
                    && (word(-1, &["leading", "trailing", "both"]) && word(-3, &["trim"])
                        || *kind(-1) == Token::LParen && word(-2, &["trim"])) =>
            {
                vec![Token::SingleQuotedString(" ".to_owned()), kind(0).clone()]
            }
            _ => continue,
        };
        kept.extend_from_slice(&tokens[copied..position]);
        kept.extend(
            instead.into_iter().map(|token| TokenWithSpan::new(token, tokens[position].span)),
        );
        copied = position + 1;
    }
    kept.extend_from_slice(&tokens[copied..]);
    kept
}

/// Whether a name after this keyword is that of a column or an alias.
fn opens_operand(keyword: Keyword) -> bool {
    use Keyword::*;
    matches!(
        keyword,
        SELECT
            | DISTINCT
            | AS
            | WHERE
            | AND
            | OR
            | NOT
            | BY
            | ON
            | WHEN
            | THEN
            | ELSE
            | HAVING
            | FROM
    )
}
