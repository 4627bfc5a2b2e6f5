//! The statements of a dump. Those about phpGACL's tables are read, and all others are skipped.

use std::io::BufRead;

use super::ending::{self, Ending};
use super::lexer::{Dialect, Lexed, Lexer, Token};
use super::tables::{Gathered, Layout, TableId, Tables};
use super::values::copy_row;
use crate::import::Report;

pub(super) struct Parser<'a, R> {
    pub(super) lexer: Lexer<R>,
    pub(super) token: Token,
    prefix: Option<&'a str>,
    database: String,
    gathered: Gathered,
    ending: Ending,
}

pub fn read(input: impl BufRead, prefix: Option<&str>, report: Report<'_>) -> Result<Tables, String> {
    let lexer = Lexer::new(input)?;
    let mut parser = Parser {
        lexer,
        token: Token::EndOfStatement,
        prefix,
        database: String::new(),
        gathered: Gathered::default(),
        ending: Ending::default(),
    };
    while parser.advance()? != Token::EndOfInput {
        parser.statement()?;
    }
    let is_surely_whole =
        parser.ending.judge().map_err(|missing| parser.lexer.cut_short(&format!("before {missing}")))?;
    let has_latin1 = parser.gathered.has_latin1;
    let tables = parser.gathered.choose(parser.lexer.dialect == Dialect::MySql)?;
    if !is_surely_whole {
        report("note: this kind of dump does not mark its end, so make sure that it is whole".to_owned());
    }
    if has_latin1 {
        report("note: text that is not UTF-8 was read as Latin-1".to_owned());
    }
    Ok(tables)
}

impl<R: BufRead> Parser<'_, R> {
    fn advance(&mut self) -> Lexed<Token> {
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

    fn is_word(&self, word: &str) -> bool {
        self.token == Token::Word && self.lexer.text.eq_ignore_ascii_case(word.as_bytes())
    }

    /// Passes any of these words, and says whether the first was among them.
    fn skip_words(&mut self, words: &[&str]) -> Lexed<bool> {
        let mut has_first = false;
        while let Some(index) = words.iter().position(|word| self.is_word(word)) {
            has_first |= index == 0;
            self.advance()?;
        }
        Ok(has_first)
    }

    fn name(&mut self) -> Lexed<String> {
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

    fn table(&mut self) -> Lexed<Option<TableId>> {
        let (mut database, mut table) = (self.database.clone(), self.name()?);
        while self.accept(Token::Mark(b'.'))? {
            let qualifier = std::mem::replace(&mut table, self.name()?);
            database = self.qualified(&qualifier);
        }
        Ok(TableId::of(&database, &table, self.prefix))
    }

    /// Starts at a statement's first token, and ends at its last.
    fn statement(&mut self) -> Lexed<()> {
        if self.token == Token::Mark(b'\\') || self.is_word("DELIMITER") {
            return self.client_command();
        }
        let keyword = if self.token == Token::Word { self.take()?.to_ascii_uppercase() } else { Vec::new() };
        match &keyword[..] {
            b"INSERT" | b"REPLACE" => self.insert(keyword == b"REPLACE")?,
            b"COPY" => return self.copy(),
            b"CREATE" => self.create()?,
            b"DROP" | b"TRUNCATE" | b"DELETE" | b"UPDATE" => self.change(&keyword)?,
            b"USE" => self.database = self.name()?,
            b"SET" => self.set()?,
            b"PRAGMA" => (self.lexer.dialect, self.lexer.has_escapes) = (Dialect::Sqlite, false),
            b"BEGIN" | b"START" => {
                if keyword == b"BEGIN" && self.is_word("TRANSACTION") && self.lexer.dialect == Dialect::MySql
                {
                    (self.lexer.dialect, self.lexer.has_escapes) = (Dialect::Sqlite, false);
                }
                self.ending.expect(ending::COMMIT);
            }
            b"COMMIT" => self.ending.found(ending::COMMIT),
            b"LOCK" => self.ending.expect(ending::UNLOCK),
            b"UNLOCK" => self.ending.found(ending::UNLOCK),
            _ => {}
        }
        self.skip_statement()
    }

    fn skip_statement(&mut self) -> Lexed<()> {
        self.lexer.keeps_text = false;
        while self.token != Token::EndOfStatement {
            if self.token == Token::EndOfInput {
                return Err(self.lexer.cut_short("inside a statement"));
            }
            self.advance()?;
        }
        Ok(())
    }

    /// mysql's `DELIMITER` and psql's backslash commands, which end with their line.
    fn client_command(&mut self) -> Lexed<()> {
        let is_delimiter = self.token == Token::Word;
        self.lexer.rest_of_line()?;
        let line = String::from_utf8_lossy(self.lexer.text.trim_ascii()).into_owned();
        if is_delimiter && !line.is_empty() {
            self.lexer.delimiter = line.into_bytes();
        } else if let Some(database) = line.strip_prefix("connect ") {
            self.database = database.trim_matches('"').to_owned();
        }
        Ok(())
    }

    fn set(&mut self) -> Lexed<()> {
        if self.skip_words(&["standard_conforming_strings"])? && self.accept(Token::Mark(b'='))? {
            (self.lexer.dialect, self.lexer.has_escapes) = (Dialect::Postgres, self.is_word("off"));
        }
        Ok(())
    }

    fn create(&mut self) -> Lexed<()> {
        self.skip_words(&["OR", "REPLACE", "UNLOGGED", "TEMP", "TEMPORARY"])?;
        if self.is_word("TRIGGER") && self.lexer.dialect == Dialect::Sqlite {
            // Its body holds whole statements, and `; END` closes it.
            while !self.is_word("END") {
                self.skip_statement()?;
                self.advance()?;
            }
        }
        if !self.skip_words(&["TABLE", "IF", "NOT", "EXISTS"])? {
            return Ok(());
        }
        let Some(id) = self.table()?.filter(|_| self.token == Token::Mark(b'(')) else { return Ok(()) };
        let (mut columns, mut depth) = (Vec::<String>::new(), 0usize);
        // Names are matched on the column `value`, whose own collation overrides the table's.
        let (mut value_heeds_case, mut table_heeds_case) = (None, false);
        while !matches!(self.token, Token::EndOfStatement | Token::EndOfInput) {
            let heeds_case = self.lexer.text.ends_with(b"_bin") || self.lexer.text.ends_with(b"_cs");
            if self.token == Token::Word && (heeds_case || self.lexer.text.ends_with(b"_ci")) {
                if depth == 0 {
                    table_heeds_case = heeds_case;
                } else if columns.last().is_some_and(|column| column.eq_ignore_ascii_case("value")) {
                    value_heeds_case = Some(heeds_case);
                }
            }
            depth = (depth + usize::from(self.token == Token::Mark(b'(')))
                .saturating_sub(usize::from(self.token == Token::Mark(b')')));
            let starts_item = depth == 1 && matches!(self.token, Token::Mark(b'(' | b','));
            self.advance()?;
            let constraints =
                ["PRIMARY", "KEY", "UNIQUE", "INDEX", "CONSTRAINT", "FOREIGN", "CHECK", "FULLTEXT"];
            if starts_item && !constraints.iter().any(|word| self.is_word(word)) {
                columns.push(self.name()?);
            }
        }
        let table = self.gathered.table(&id);
        (table.columns, table.is_case_sensitive) =
            (Some(columns), value_heeds_case.unwrap_or(table_heeds_case));
        Ok(())
    }

    fn change(&mut self, keyword: &[u8]) -> Lexed<()> {
        if !self.skip_words(&["TABLE", "FROM", "IF", "EXISTS", "ONLY", "IGNORE"])? && keyword == b"DROP" {
            return Ok(());
        }
        let Some(id) = self.table()? else { return Ok(()) };
        if keyword == b"DROP" {
            self.gathered.tables.remove(&id);
        } else if self.token == Token::EndOfStatement {
            self.gathered.clear(&id);
        } else {
            let fault = self.lexer.fault(
                "this statement changes rows, which only a database can do; load the file, and dump that",
            );
            self.gathered.table(&id).fault.get_or_insert(fault);
        }
        Ok(())
    }

    /// A table and its optional list of columns, if its rows are wanted.
    fn target(&mut self) -> Lexed<Option<(TableId, Layout)>> {
        let Some(id) = self.table()? else { return Ok(None) };
        let mut listed = Vec::new();
        while self.accept(Token::Mark(if listed.is_empty() { b'(' } else { b',' }))? {
            listed.push(self.name()?);
        }
        self.accept(Token::Mark(b')'))?;
        let table = self.gathered.table(&id);
        match id.layout(if listed.is_empty() { table.columns.as_deref() } else { Some(&listed) }) {
            Ok(layout) => Ok(table.fault.is_none().then_some((id, layout))),
            Err(fault) => {
                table.fault = Some(self.lexer.fault(fault));
                Ok(None)
            }
        }
    }

    fn insert(&mut self, is_replace: bool) -> Lexed<()> {
        let is_or_replace = self.skip_words(&[
            "REPLACE",
            "LOW_PRIORITY",
            "DELAYED",
            "HIGH_PRIORITY",
            "IGNORE",
            "OR",
            "INTO",
        ])?;
        let Some((id, mut layout)) = self.target()? else { return Ok(()) };
        layout.replaces = is_replace || is_or_replace;
        self.lexer.keeps_text = true;
        self.skip_words(&["OVERRIDING", "SYSTEM", "VALUE", "VALUES"])?;
        let mut rows = || loop {
            let (line, values) = (self.lexer.line, self.tuple(0)?);
            self.gathered.push(&id, &layout, line, &values)?;
            if !self.accept(Token::Mark(b','))? {
                // Anything else here, such as the next INSERT after a lost semicolon, would be skipped unseen.
                let is_end =
                    matches!(self.token, Token::EndOfStatement | Token::EndOfInput) || self.is_word("ON");
                return if is_end {
                    Ok(())
                } else {
                    Err(self.lexer.fault("expected `,` or `;` after a row"))
                };
            }
        };
        if let Err(fault) = rows() {
            self.gathered.table(&id).fault = Some(fault);
        }
        Ok(())
    }

    fn copy(&mut self) -> Lexed<()> {
        let mut target = self.target()?;
        let mut has_rows = false;
        while !matches!(self.token, Token::EndOfStatement | Token::EndOfInput) {
            has_rows |= self.is_word("stdin");
            self.advance()?;
        }
        self.skip_statement()?;
        if !has_rows {
            let fault = self.lexer.fault("this table's rows are in another file");
            target.iter().for_each(|(id, _)| self.gathered.table(id).fault = Some(fault.clone()));
            return Ok(());
        }
        self.lexer.rest_of_line()?;
        loop {
            self.lexer.keeps_text = target.is_some();
            if !self.lexer.rest_of_line()? {
                return Err(self.lexer.cut_short("inside the rows of a COPY"));
            }
            if self.lexer.text == b"\\." {
                self.lexer.keeps_text = false;
                return Ok(());
            }
            if let Some((id, layout)) = &target
                && let Err(fault) =
                    self.gathered.push(id, layout, self.lexer.line - 1, &copy_row(&self.lexer.text))
            {
                self.gathered.table(id).fault = Some(fault);
                target = None;
            }
        }
    }
}
