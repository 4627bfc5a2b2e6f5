//! Places in a condition's text. The parser's tree has none, so the text is followed as the tree is read.

use crate::{Error, limits};

pub(super) struct Source<'a> {
    text: &'a str,
    /// The same bytes, with strings and comments blanked.
    code: Vec<u8>,
    cursor: usize,
}

pub(super) fn at(line: usize, column: usize, message: &str) -> Error {
    Error::invalid(format!("in the condition at {line}:{column}: {message}"))
}

fn blanked(text: &str) -> Vec<u8> {
    let mut code = text.as_bytes().to_vec();
    let mut start = 0;
    while start < code.len() {
        let (opening, closing): (usize, &[u8]) = match &text.as_bytes()[start..] {
            [b'/', b'/', ..] => (2, b"\n"),
            [b'"', b'"', b'"', ..] => (3, b"\"\"\""),
            [b'\'', b'\'', b'\'', ..] => (3, b"\'\'\'"),
            [b'"', ..] => (1, b"\""),
            [b'\'', ..] => (1, b"'"),
            _ => {
                start += 1;
                continue;
            }
        };
        let has_escapes = closing != b"\n" && !matches!(code[..start].last(), Some(b'r' | b'R'));
        let mut end = start + opening;
        while end < code.len() && !code[end..].starts_with(closing) {
            end += 1 + usize::from(has_escapes && code[end] == b'\\');
        }
        end = code.len().min(end + closing.len());
        code[start..end].fill(b' ');
        start = end;
    }
    code
}

impl<'a> Source<'a> {
    pub(super) fn new(text: &'a str) -> Self {
        Self { text, code: blanked(text), cursor: 0 }
    }

    pub(super) fn has_backticks(&self) -> bool {
        self.code.contains(&b'`')
    }

    /// Moves past the next use of a word or a sign, and returns where that starts.
    pub(super) fn pass(&mut self, word: &str) -> usize {
        let is_letter =
            |byte: Option<&u8>| byte.is_some_and(|byte| byte.is_ascii_alphanumeric() || *byte == b'_');
        let is_word = is_letter(word.as_bytes().first());
        let found = (self.cursor..self.code.len()).find(|&start| {
            let is_inside =
                || is_letter(self.code[..start].last()) || is_letter(self.code.get(start + word.len()));
            self.code[start..].starts_with(word.as_bytes()) && !(is_word && is_inside())
        });
        found.inspect(|start| self.cursor = start + word.len()).unwrap_or(self.cursor)
    }

    pub(super) fn fault(&self, offset: usize, message: &str) -> Error {
        let (line, column) = crate::base::text::end_of(self.text.get(..offset).unwrap_or_default());
        at(line as usize, column as usize, message)
    }

    /// Parentheses leave no trace in the tree, so their depth is counted in the text.
    pub(super) fn limit_brackets(&self) -> Result<(), Error> {
        let mut depth = 0usize;
        for (offset, byte) in self.code.iter().enumerate() {
            depth = (depth + usize::from(b"([{".contains(byte)))
                .saturating_sub(usize::from(b")]}".contains(byte)));
            if depth > limits::CONDITION_DEPTH {
                return Err(self
                    .fault(offset, &format!("brackets may nest at most {} deep", limits::CONDITION_DEPTH)));
            }
        }
        Ok(())
    }
}
