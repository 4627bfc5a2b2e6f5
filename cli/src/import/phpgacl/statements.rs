//! The statements of a dump. Those about phpGACL's tables are read, and all others are skipped.

use std::io::BufRead;

use super::ending;
use super::lexer::{Dialect, Lexed, Token};
use super::parser::Parser;
use super::tables::{Layout, TableId, Tables};
use super::values::copy_row;
use crate::import::Report;

pub fn read(input: impl BufRead, prefix: Option<&str>, report: Report<'_>) -> Result<Tables, String> {
    let mut parser = Parser::new(input, prefix)?;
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
            b"PRAGMA" => {
                self.lexer.dialect = Dialect::Sqlite;
                self.lexer.has_escapes = false;
            }
            b"BEGIN" | b"START" => {
                if keyword == b"BEGIN" && self.is_word("TRANSACTION") && self.lexer.dialect == Dialect::MySql
                {
                    self.lexer.dialect = Dialect::Sqlite;
                    self.lexer.has_escapes = false;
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
            self.lexer.dialect = Dialect::Postgres;
            self.lexer.has_escapes = self.is_word("off");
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
        let mut columns = Vec::<String>::new();
        let mut depth = 0usize;
        // Names are matched on the column `value`, whose own collation overrides the table's.
        let mut value_heeds_case = None;
        let mut table_heeds_case = false;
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
        table.columns = Some(columns);
        table.is_case_sensitive = value_heeds_case.unwrap_or(table_heeds_case);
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
            let line = self.lexer.line;
            let values = self.tuple(0)?;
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
            if let Some((id, _)) = &target {
                self.gathered.table(id).fault = Some(fault.clone());
            }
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
