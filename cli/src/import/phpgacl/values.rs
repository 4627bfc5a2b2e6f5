//! The values of INSERT and COPY.

use std::io::BufRead;

use super::lexer::{Lexed, Token, postgres_escape};
use super::parser::Parser;

/// Nested calls of `replace`, as sqlite3 writes for line breaks.
const DEEPEST_CALL: usize = 8;

impl<R: BufRead> Parser<'_, R> {
    /// Reads `(value, …)`. NULL reads as empty.
    pub(super) fn tuple(&mut self, depth: usize) -> Lexed<Vec<Vec<u8>>> {
        let mut values = Vec::new();
        if !self.accept(Token::Mark(b'('))? || depth > DEEPEST_CALL {
            return Err(self.unexpected());
        }
        loop {
            values.push(self.value(depth)?);
            // A cast such as `::character varying`.
            while self.accept(Token::Mark(b':'))? {
                while self.accept(Token::Word)? {}
            }
            if self.accept(Token::Mark(b')'))? {
                return Ok(values);
            }
            if !self.accept(Token::Mark(b','))? {
                return Err(self.unexpected());
            }
        }
    }

    fn value(&mut self, depth: usize) -> Lexed<Vec<u8>> {
        let sign = if self.accept(Token::Mark(b'-'))? { &b"-"[..] } else { b"" };
        if matches!(self.token, Token::Text | Token::Quoted) {
            return self.take();
        }
        if self.token != Token::Word {
            return Err(self.unexpected());
        }
        let word = self.take()?.to_ascii_lowercase();
        match (&word[..], self.token) {
            (b"null", _) => Ok(Vec::new()),
            (b"x", Token::Text) => self.take().and_then(|digits| self.hex(&digits)),
            ([b'0', b'x', digits @ ..], _) => self.hex(digits),
            // A character set, as in `_binary 'a'` and `N'a'`.
            ([b'_', ..] | b"n", Token::Text | Token::Word) if depth < DEEPEST_CALL => self.value(depth + 1),
            (_, Token::Mark(b'(')) => {
                let arguments = self.tuple(depth + 1)?;
                call(&word, &arguments).ok_or_else(|| {
                    self.lexer.fault(format_args!("cannot evaluate {}(…)", String::from_utf8_lossy(&word)))
                })
            }
            (_, Token::Mark(b'.')) => {
                self.take().and_then(|_| Ok([sign, &word, b".", &self.take()?].concat()))
            }
            _ => Ok([sign, &word].concat()),
        }
    }

    fn hex(&self, digits: &[u8]) -> Lexed<Vec<u8>> {
        let byte = |pair: &[u8]| u8::from_str_radix(std::str::from_utf8(pair).ok()?, 16).ok();
        digits
            .chunks(2)
            .map(byte)
            .collect::<Option<_>>()
            .ok_or_else(|| self.lexer.fault("a hexadecimal value is malformed"))
    }

    fn unexpected(&self) -> String {
        if self.token == Token::EndOfInput {
            self.lexer.cut_short("inside a row")
        } else {
            self.lexer.fault("a row is malformed")
        }
    }
}

/// The functions that sqlite3's `.dump` uses for control characters.
fn call(function: &[u8], arguments: &[Vec<u8>]) -> Option<Vec<u8>> {
    let texts: Vec<String> =
        arguments.iter().map(|bytes| bytes.iter().map(|byte| char::from(*byte)).collect()).collect();
    let bytes = |text: &str| text.chars().map(|c| c as u8).collect::<Vec<u8>>();
    match (function, &texts[..]) {
        (b"char", [code]) => Some(char::from_u32(code.parse().ok()?)?.to_string().into_bytes()),
        (b"replace", [text, from, to]) if to.len() <= from.len() => Some(bytes(&text.replace(from, to))),
        (b"unistr", [text]) => {
            let mut result = Vec::new();
            let mut rest = text.as_str();
            while let Some((plain, escape)) = rest.split_once('\\') {
                result.extend(bytes(plain));
                let (c, len) = match escape.strip_prefix('u') {
                    Some(digits) => (char::from_u32(u32::from_str_radix(digits.get(..4)?, 16).ok()?)?, 5),
                    None => (escape.starts_with('\\').then_some('\\')?, 1),
                };
                result.extend(c.to_string().into_bytes());
                rest = &escape[len..];
            }
            Some([result, bytes(rest)].concat())
        }
        _ => None,
    }
}

pub(super) fn copy_row(line: &[u8]) -> Vec<Vec<u8>> {
    let field = |mut rest: &[u8]| {
        let mut value = Vec::new();
        while let (Some((first, tail)), false) = (rest.split_first(), rest == b"\\N" && value.is_empty()) {
            let (byte, len) = if *first == b'\\' { postgres_escape(tail) } else { (*first, 0) };
            value.push(byte);
            rest = &tail[len..];
        }
        value
    };
    line.split(|byte| *byte == b'\t').map(field).collect()
}
