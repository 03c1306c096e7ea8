//! The place in a text's tokens, and the small steps that every form is read with.
//!
//! Tokens are matched by their *keys*: their spelling in lower case, quotes and all. A *phrase* is
//! some keys with a blank between them, such as `"order by"` or `"filter ("`.

use super::lexer::{Kind, Token, error_at, tokenize};
use super::nesting::{self, too_deep};
use crate::error::{ErrorKind, Result};

/// A cursor that only moves forwards.
pub struct Reader<'a> {
    text: &'a str,
    /// `text` with its ASCII letters in lower case, so that both have the same offsets.
    lower: &'a str,
    /// Never empty.
    tokens: Vec<Token>,
    next: usize,
    /// How many forms are open.
    depth: usize,
    /// How often a token has been looked at.
    #[cfg(test)]
    pub looks: std::cell::Cell<usize>,
}

/// Reads a text with `form`.
pub fn read<T>(text: &str, form: impl FnOnce(&mut Reader) -> Result<T>) -> Result<T> {
    let lower = text.to_ascii_lowercase();
    let tokens = tokenize(text)?;
    nesting::check(&lower, &tokens)?;
    let mut reader = Reader {
        text,
        lower: &lower,
        tokens,
        next: 0,
        depth: 0,
        #[cfg(test)]
        looks: Default::default(),
    };
    reader.find_queries();
    form(&mut reader)
}

pub fn unsupported<T>(what: &str) -> Result<T> {
    Err(ErrorKind::FeatureNotSupported.error(format!("{what} is not supported")))
}

impl<'a> Reader<'a> {
    /// Marks each parenthesis that holds a query, which nothing near it can tell.
    ///
    /// In `((SELECT 1) + 2)` only the inner one does, and in `((SELECT 1) UNION SELECT 2)` both do.
    /// So one does if a query's first word follows it. And when such a one closes, so does the one
    /// right before it, if that closes too or the query goes on.
    fn find_queries(&mut self) {
        let mut open = Vec::new();
        for position in 0..self.tokens.len() {
            self.next = position;
            match self.key(0) {
                "(" => {
                    self.tokens[position].opens_query = self.is_query_word(1);
                    open.push(position);
                }
                ")" => {
                    if let Some(inner) = open.pop()
                        && let Some(&outer) = open.last()
                        && outer + 1 == inner
                        && self.tokens[inner].opens_query
                    {
                        self.tokens[outer].opens_query = self.may_follow_query(1);
                    }
                }
                _ => {}
            }
        }
        self.next = 0;
    }

    fn token(&self, ahead: usize) -> Token {
        #[cfg(test)]
        self.looks.set(self.looks.get() + 1);
        self.tokens[(self.next + ahead).min(self.tokens.len() - 1)]
    }

    pub fn kind(&self, ahead: usize) -> Kind {
        self.token(ahead).kind
    }

    /// The key of a token. It is empty at the end of the text.
    pub fn key(&self, ahead: usize) -> &'a str {
        let token = self.token(ahead);
        &self.lower[token.start..token.end]
    }

    /// The next token as it is written.
    pub fn written(&self) -> &'a str {
        let token = self.token(0);
        &self.text[token.start..token.end]
    }

    /// Whether a parenthesis around a query is next.
    pub fn at_subquery(&self) -> bool {
        self.token(0).opens_query
    }

    /// Whether the statement is over.
    pub fn at_end(&self) -> bool {
        self.kind(0) == Kind::End
    }

    pub fn skip(&mut self, tokens: usize) {
        self.next = (self.next + tokens).min(self.tokens.len() - 1);
    }

    /// Takes a `>` from the start of an operator, since `>>` may close two brackets.
    pub fn expect_angle_bracket(&mut self) -> Result<()> {
        if !self.key(0).starts_with(">>") {
            return self.expect(">");
        }
        self.tokens[self.next].start += 1;
        Ok(())
    }

    pub fn at(&self, phrase: &str) -> bool {
        // Most tries end at the first byte.
        phrase.as_bytes().first() == self.key(0).as_bytes().first()
            && phrase.split(' ').enumerate().all(|(ahead, key)| self.key(ahead) == key)
    }

    /// Takes a phrase, if all of it is next.
    pub fn take(&mut self, phrase: &str) -> bool {
        let is_next = self.at(phrase);
        if is_next {
            self.skip(phrase.split(' ').count());
        }
        is_next
    }

    pub fn take_any<'p>(&mut self, phrases: &[&'p str]) -> Option<&'p str> {
        phrases.iter().copied().find(|phrase| self.take(phrase))
    }

    pub fn expect(&mut self, phrase: &str) -> Result<()> {
        self.expect_any(&[phrase]).map(drop)
    }

    pub fn expect_any<'p>(&mut self, phrases: &[&'p str]) -> Result<&'p str> {
        if let Some(phrase) = self.take_any(phrases) {
            return Ok(phrase);
        }
        // The error is at the first token that no phrase has.
        let matched = |phrase: &&str| {
            phrase
                .split(' ')
                .enumerate()
                .take_while(|(ahead, key)| self.key(*ahead) == *key)
                .count()
        };
        let longest = phrases.iter().map(matched).max().unwrap_or(0);
        self.skip(longest);
        let spelled: Vec<String> = phrases.iter().map(|phrase| phrase.to_uppercase()).collect();
        self.expected(&spelled.join(" or "))
    }

    /// A syntax error at the next token, in whose place `what` should stand.
    pub fn expected<T>(&self, what: &str) -> Result<T> {
        let token = self.token(0);
        let before = &self.text[..token.start];
        let line = before.matches('\n').count() + 1;
        let column = before.chars().rev().take_while(|character| *character != '\n').count() + 1;
        let hint = format!("Expected {what} at line {line}, column {column}.");
        Err(error_at(self.text, token.start, token.end, "syntax error").with_hint(hint))
    }

    /// Reads `form` if a phrase announces it.
    pub fn after<T>(
        &mut self,
        phrase: &str,
        form: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<Option<T>> {
        self.take(phrase).then(|| form(self)).transpose()
    }

    /// Reads `form`, and gives its text too.
    pub fn with_text<T>(
        &mut self,
        form: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<(T, &'a str)> {
        let first = self.next;
        let value = form(self)?;
        let text = match &self.tokens[first..self.next] {
            [] => "",
            tokens => &self.text[tokens[0].start..tokens[tokens.len() - 1].end],
        };
        Ok((value, text))
    }

    /// Reads a form that may hold itself.
    pub fn nested<T>(&mut self, form: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        crate::interrupt::checkpoint()?;
        if self.depth >= nesting::MOST_OPEN_FORMS {
            return Err(too_deep());
        }
        self.depth += 1;
        let value = form(self);
        self.depth -= 1;
        value
    }

    pub fn in_parentheses<T>(&mut self, form: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        self.expect("(")?;
        let value = form(self)?;
        self.expect(")")?;
        Ok(value)
    }

    /// One item or more, with commas between them, and perhaps one after the last.
    pub fn list<T>(&mut self, item: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        self.list_until(Self::at_closing, item)
    }

    /// The same in a query, where the next clause may end the list.
    pub fn clause_list<T>(&mut self, item: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        self.list_until(|reader| reader.at_closing() || reader.at_clause(), item)
    }

    /// A list in parentheses.
    pub fn parenthesized<T>(&mut self, item: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        self.in_parentheses(|reader| reader.list(item))
    }

    /// A list that may be empty, and the bracket that closes it.
    pub fn list_closed_by<T>(
        &mut self,
        bracket: &str,
        item: impl FnMut(&mut Self) -> Result<T>,
    ) -> Result<Vec<T>> {
        let items = if self.at(bracket) { Vec::new() } else { self.list(item)? };
        self.expect(bracket)?;
        Ok(items)
    }

    /// Whether a closing bracket or the end of the statement is next.
    pub fn at_closing(&self) -> bool {
        matches!(self.key(0), ")" | "]" | "}" | ";" | "")
    }

    fn list_until<T>(
        &mut self,
        is_over: fn(&Self) -> bool,
        mut item: impl FnMut(&mut Self) -> Result<T>,
    ) -> Result<Vec<T>> {
        let mut items = vec![item(self)?];
        while self.take(",") && !is_over(self) {
            items.push(item(self)?);
        }
        Ok(items)
    }
}
