//! Telling a whole dump from one that was cut between two statements, by what its start promised.

use std::collections::BTreeSet;

#[derive(Default)]
pub struct Ending {
    /// What is still owed.
    awaited: BTreeSet<&'static str>,
    has_promised: bool,
    /// Versions before 4 save the character set and may never restore it.
    is_modern_phpmyadmin: bool,
}

const SQL_MODE: &str = "mysqldump's closing SET statements";
const CHARACTER_SET: &str = "phpMyAdmin's closing SET statements";
const PG_DUMP: &str = "pg_dump's closing comment";
pub const COMMIT: &str = "its COMMIT";
pub const UNLOCK: &str = "its UNLOCK TABLES";

impl Ending {
    pub fn expect(&mut self, what: &'static str) {
        self.has_promised |= what != UNLOCK;
        self.awaited.insert(what);
    }

    pub fn found(&mut self, what: &'static str) {
        self.awaited.remove(what);
    }

    pub fn note_comment(&mut self, comment: &str) {
        if let Some(version) = comment.strip_prefix("-- version ") {
            self.is_modern_phpmyadmin = version.starts_with(['4', '5', '6', '7']);
        }
        match comment {
            "-- PostgreSQL database dump" => self.expect(PG_DUMP),
            "-- PostgreSQL database dump complete" => self.found(PG_DUMP),
            _ if !comment.starts_with('!') => {}
            _ if comment.contains("@OLD_SQL_MODE=") => self.expect(SQL_MODE),
            _ if comment.contains("@OLD_SQL_MODE") => self.found(SQL_MODE),
            _ if comment.contains("@OLD_CHARACTER_SET_CLIENT=") && self.is_modern_phpmyadmin => {
                self.expect(CHARACTER_SET);
            }
            _ if comment.contains("=@OLD_CHARACTER_SET_CLIENT") => self.found(CHARACTER_SET),
            _ => {}
        }
    }

    /// Whether the dump is known to be whole, or what it lacks.
    pub fn judge(&self) -> Result<bool, &'static str> {
        self.awaited.first().map_or(Ok(self.has_promised), |what| Err(what))
    }
}
