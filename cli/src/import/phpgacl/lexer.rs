//! SQL tokens from a stream, in bounded memory. Knows just enough of three dialects to tell
//! strings and comments from code.

use std::io::BufRead;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Dialect {
    MySql,
    Postgres,
    Sqlite,
}

/// Its text is in `Lexer::text`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Token {
    /// A keyword, a bare name or a number.
    Word,
    /// In backticks or double quotes.
    Quoted,
    Text,
    Comment,
    Mark(u8),
    EndOfStatement,
    EndOfInput,
}

/// All that is kept of a token that nobody needs.
const SKIMMED_BYTES: usize = 256;
const KEPT_BYTES: usize = 16 << 20;

pub struct Lexer<R> {
    input: R,
    buffer: Vec<u8>,
    at: usize,
    pub text: Vec<u8>,
    pub line: u64,
    pub dialect: Dialect,
    /// Whether a backslash escapes in a plain string.
    pub has_escapes: bool,
    pub keeps_text: bool,
    pub delimiter: Vec<u8>,
}

pub type Lexed<T> = Result<T, String>;

impl<R: BufRead> Lexer<R> {
    pub fn new(input: R) -> Lexed<Self> {
        let mut lexer = Self {
            input,
            buffer: Vec::new(),
            at: 0,
            text: Vec::new(),
            line: 1,
            dialect: Dialect::MySql,
            has_escapes: true,
            keeps_text: false,
            delimiter: b";".to_vec(),
        };
        lexer.eat("\u{feff}".as_bytes())?;
        Ok(lexer)
    }

    pub fn fault(&self, message: impl std::fmt::Display) -> String {
        format!("line {}: {message}", self.line)
    }

    pub fn cut_short(&self, place: &str) -> String {
        self.fault(format_args!("the dump is cut short, {place}"))
    }

    #[inline]
    fn peek(&mut self, ahead: usize) -> Lexed<Option<u8>> {
        if self.at + ahead >= self.buffer.len() {
            self.refill(ahead)?;
        }
        Ok(self.buffer.get(self.at + ahead).copied())
    }

    #[cold]
    fn refill(&mut self, ahead: usize) -> Lexed<()> {
        self.buffer.drain(..std::mem::take(&mut self.at));
        while self.buffer.len() <= ahead {
            let more = self.input.fill_buf().map_err(|error| {
                format!("line {}: the dump is cut short or unreadable: {error}", self.line)
            })?;
            let len = more.len();
            self.buffer.extend_from_slice(more);
            self.input.consume(len);
            if len == 0 {
                break;
            }
        }
        Ok(())
    }

    #[inline]
    fn byte(&mut self) -> Lexed<Option<u8>> {
        let byte = self.peek(0)?;
        self.at += usize::from(byte.is_some());
        self.line += u64::from(byte == Some(b'\n'));
        Ok(byte)
    }

    fn is_at(&mut self, expected: &[u8]) -> Lexed<bool> {
        self.peek(expected.len())?;
        Ok(self.buffer[self.at..].starts_with(expected))
    }

    fn eat(&mut self, expected: &[u8]) -> Lexed<bool> {
        let is_there = self.is_at(expected)?;
        self.at += if is_there { expected.len() } else { 0 };
        Ok(is_there)
    }

    fn eat_delimiter(&mut self) -> Lexed<bool> {
        self.peek(self.delimiter.len())?;
        let is_there = self.buffer[self.at..].starts_with(&self.delimiter);
        self.at += if is_there { self.delimiter.len() } else { 0 };
        Ok(is_there)
    }

    #[inline]
    fn keep(&mut self, byte: u8) -> Lexed<()> {
        match self.text.len() {
            SKIMMED_BYTES.. if !self.keeps_text => {}
            KEPT_BYTES.. => return Err(self.fault("a value is larger than 16 MiB")),
            _ => self.text.push(byte),
        }
        Ok(())
    }

    /// Reads the rest of the line into `text`. False at the end of the input.
    pub fn rest_of_line(&mut self) -> Lexed<bool> {
        self.text.clear();
        let has_any = self.peek(0)?.is_some();
        while let Some(byte) = self.byte()?.filter(|byte| *byte != b'\n') {
            self.keep(byte)?;
        }
        self.text.pop_if(|byte| *byte == b'\r');
        Ok(has_any)
    }

    pub fn next(&mut self) -> Lexed<Token> {
        self.text.clear();
        while self.peek(0)?.is_some_and(|byte| byte.is_ascii_whitespace()) {
            self.byte()?;
        }
        let Some(first) = self.peek(0)? else { return Ok(Token::EndOfInput) };
        if self.delimiter.first() == Some(&first) && self.eat_delimiter()? {
            return Ok(Token::EndOfStatement);
        }
        match (first, self.peek(1)?) {
            (b'-', Some(b'-')) => self.rest_of_line().map(|_| Token::Comment),
            (b'#', _) if self.dialect == Dialect::MySql => self.rest_of_line().map(|_| Token::Comment),
            // A trigger's body is code inside `/*! … */`, and its strings may hold `*/`.
            (b'/', Some(b'*')) if self.delimiter != b";" && self.peek(2)? == Some(b'!') => {
                self.eat(b"/*!").map(|_| Token::Mark(b'!'))
            }
            (b'/', Some(b'*')) => self.block_comment().map(|()| Token::Comment),
            (b'\'', _) => self.quoted(self.has_escapes).map(|()| Token::Text),
            (b'"', _) => self.quoted(self.dialect == Dialect::MySql).map(|()| Token::Quoted),
            (b'`', _) => self.quoted(false).map(|()| Token::Quoted),
            (b'E' | b'e', Some(b'\'')) => self.byte().and_then(|_| self.quoted(true)).map(|()| Token::Text),
            (b'$', _) if self.dialect == Dialect::Postgres && self.dollar_quoted()? => Ok(Token::Text),
            _ if is_word(first) => self.word().map(|()| Token::Word),
            _ => self.byte().map(|_| Token::Mark(first)),
        }
    }

    fn word(&mut self) -> Lexed<()> {
        while let Some(byte) = self.peek(0)?.filter(|byte| is_word(*byte)) {
            self.at += 1;
            self.keep(byte)?;
        }
        Ok(())
    }

    fn block_comment(&mut self) -> Lexed<()> {
        self.at += 2;
        while !self.eat(b"*/")? {
            let byte = self.byte()?.ok_or_else(|| self.cut_short("inside a comment"))?;
            self.keep(byte)?;
        }
        Ok(())
    }

    fn quoted(&mut self, has_escapes: bool) -> Lexed<()> {
        let start = self.line;
        let quote = self.byte()?;
        let cut_short = || format!("line {start}: the dump is cut short, inside a string that starts here");
        loop {
            let byte = self.byte()?.ok_or_else(cut_short)?;
            if Some(byte) == quote && self.peek(0)? != quote {
                return Ok(());
            }
            let byte = if Some(byte) == quote {
                self.byte()?.unwrap_or(byte)
            } else if byte == b'\\' && has_escapes {
                self.escape()?.ok_or_else(cut_short)?
            } else {
                byte
            };
            self.keep(byte)?;
        }
    }

    fn escape(&mut self) -> Lexed<Option<u8>> {
        if self.dialect == Dialect::Postgres {
            self.peek(3)?;
            let (byte, len) = postgres_escape(&self.buffer[self.at..]);
            self.at += len;
            return Ok((len > 0).then_some(byte));
        }
        let escaped = self.byte()?;
        if matches!(escaped, Some(b'%' | b'_')) {
            self.keep(b'\\')?;
        }
        Ok(escaped.map(|byte| match byte {
            b'0' => 0,
            b'Z' => 0x1a,
            b'b' | b'n' | b'r' | b't' => postgres_escape(&[byte]).0,
            other => other,
        }))
    }

    /// Skips `$tag$ … $tag$`, if one starts here.
    fn dollar_quoted(&mut self) -> Lexed<bool> {
        let mut tag = vec![b'$'];
        while let Some(byte) = self.peek(tag.len())?.filter(|byte| is_word(*byte) && tag.len() < 64) {
            tag.push(byte);
        }
        tag.push(b'$');
        if !self.eat(&tag)? {
            return Ok(false);
        }
        while !self.eat(&tag)? {
            let byte = self.byte()?.ok_or_else(|| self.cut_short("inside a dollar-quoted string"))?;
            self.keep(byte)?;
        }
        Ok(true)
    }
}

fn is_word(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || byte == b'_' || byte >= 0x80
}

/// The byte that follows a backslash stands for, and how many bytes spell it.
pub fn postgres_escape(bytes: &[u8]) -> (u8, usize) {
    let octal: Vec<u8> =
        bytes.iter().take(3).copied().take_while(|byte| (b'0'..b'8').contains(byte)).collect();
    match bytes.first() {
        None => (b'\\', 0),
        Some(_) if !octal.is_empty() => (
            octal.iter().fold(0u8, |value, digit| value.wrapping_mul(8).wrapping_add(digit - b'0')),
            octal.len(),
        ),
        Some(letter) => (
            b"bfnrtv"
                .iter()
                .position(|known| known == letter)
                .map_or(*letter, |at| b"\x08\x0c\n\r\t\x0b"[at]),
            1,
        ),
    }
}
