//! The parser's state, and the small steps that `statements` and `values` are both made of.

use std::io::BufRead;

use super::ending::Ending;
use super::lexer::{Dialect, Lexed, Lexer, Token};
use super::tables::{Gathered, TableId};

pub(super) struct Parser<'a, R> {
    pub(super) lexer: Lexer<R>,
    pub(super) token: Token,
    prefix: Option<&'a str>,
    pub(super) database: String,
    pub(super) gathered: Gathered,
    pub(super) ending: Ending,
}

impl<'a, R: BufRead> Parser<'a, R> {
    pub(super) fn new(input: R, prefix: Option<&'a str>) -> Lexed<Self> {
        Ok(Self {
            lexer: Lexer::new(input)?,
            token: Token::EndOfStatement,
            prefix,
            database: String::new(),
            gathered: Gathered::default(),
            ending: Ending::default(),
        })
    }

    pub(super) fn advance(&mut self) -> Lexed<Token> {
        loop {
            self.token = self.lexer.next()?;
            if self.token != Token::Comment {
                return Ok(self.token);
            }
            let comment = String::from_utf8_lossy(&self.lexer.text).into_owned();
            self.note_comment(comment.trim_end());
        }
    }

    fn note_comment(&mut self, comment: &str) {
        self.ending.note_comment(comment);
        if comment.starts_with("-- PostgreSQL database") {
            self.lexer.dialect = Dialect::Postgres;
        }
        // In a dump without CREATE TABLE, these are the only traces of an empty table.
        let table = comment
            .strip_prefix("-- Dumping data for table ")
            .or_else(|| comment.strip_prefix("!40000 ALTER TABLE ")?.strip_suffix(" DISABLE KEYS"));
        let of_mysql = table
            .and_then(|table| TableId::of(&self.database, table.trim_matches(['`', '\'', '"']), self.prefix));
        let of_postgres = || {
            let (table, rest) =
                comment.strip_prefix("-- Data for Name: ")?.split_once("; Type: TABLE DATA; Schema: ")?;
            TableId::of(&self.qualified(rest.split(';').next()?), table, self.prefix)
        };
        if let Some(id) = of_mysql.or_else(of_postgres) {
            self.gathered.table(&id);
        }
    }

    pub(super) fn take(&mut self) -> Lexed<Vec<u8>> {
        let text = self.lexer.text.clone();
        self.advance().map(|_| text)
    }

    pub(super) fn accept(&mut self, token: Token) -> Lexed<bool> {
        if self.token == token { self.advance().map(|_| true) } else { Ok(false) }
    }

    pub(super) fn is_word(&self, word: &str) -> bool {
        self.token == Token::Word && self.lexer.text.eq_ignore_ascii_case(word.as_bytes())
    }

    /// Passes any of these words, and says whether the first was among them.
    pub(super) fn skip_words(&mut self, words: &[&str]) -> Lexed<bool> {
        let mut has_first = false;
        while let Some(index) = words.iter().position(|word| self.is_word(word)) {
            has_first |= index == 0;
            self.advance()?;
        }
        Ok(has_first)
    }

    pub(super) fn name(&mut self) -> Lexed<String> {
        let is_bracketed = self.accept(Token::Mark(b'['))?;
        let name = if matches!(self.token, Token::Word | Token::Quoted | Token::Text) {
            self.take()?
        } else {
            Vec::new()
        };
        if is_bracketed {
            self.accept(Token::Mark(b']'))?;
        }
        Ok(String::from_utf8_lossy(&name).into_owned())
    }

    /// PostgreSQL's qualifier is a schema within the database, and MySQL's is the database.
    fn qualified(&self, qualifier: &str) -> String {
        if self.lexer.dialect == Dialect::Postgres && !self.database.is_empty() {
            format!("{}.{qualifier}", self.database)
        } else {
            qualifier.to_owned()
        }
    }

    pub(super) fn table(&mut self) -> Lexed<Option<TableId>> {
        let mut database = self.database.clone();
        let mut table = self.name()?;
        while self.accept(Token::Mark(b'.'))? {
            let qualifier = std::mem::replace(&mut table, self.name()?);
            database = self.qualified(&qualifier);
        }
        Ok(TableId::of(&database, &table, self.prefix))
    }
}
