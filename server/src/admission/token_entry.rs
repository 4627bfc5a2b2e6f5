//! One line of the tokens file.

use std::fmt;
use std::str::FromStr;

use ring::digest::{SHA256, digest};

use crate::base::random::random_bytes;
use crate::realm::validate_name;

/// What a token may do.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Scope {
    /// Checks and lookups.
    Check,
    /// Those, and reading and watching the whole policy.
    Read,
    /// Writes that act as a subject.
    Delegate,
    /// Everything.
    Admin,
}

const SCOPES: [(Scope, &str); 4] =
    [(Scope::Check, "check"), (Scope::Read, "read"), (Scope::Delegate, "delegate"), (Scope::Admin, "admin")];

impl Scope {
    pub(super) fn includes(self, other: Self) -> bool {
        self == other || self == Self::Admin || (self, other) == (Self::Read, Self::Check)
    }
}

impl fmt::Display for Scope {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(SCOPES[*self as usize].1)
    }
}

impl FromStr for Scope {
    type Err = String;

    fn from_str(word: &str) -> Result<Self, String> {
        let found = SCOPES.into_iter().find(|(_, known)| *known == word);
        found.map(|(scope, _)| scope).ok_or_else(|| "a scope is check, read, delegate or admin".to_owned())
    }
}

/// A line of the tokens file: `NAME sha256=HEX scopes=read,delegate realms=shop,blog`.
/// It holds a hash of the token, never the token.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct TokenEntry {
    pub(super) name: String,
    pub(super) hash: String,
    pub(super) scopes: Vec<Scope>,
    pub(super) realms: Vec<String>,
}

impl TokenEntry {
    /// Makes a random token, and its entry. The realm `*` is all realms.
    pub fn generate(name: &str, scopes: &[Scope], realms: &[String]) -> Result<(String, Self), String> {
        let token = format!("gacl_{}", hex(&random_bytes::<32>()?));
        let entry = Self {
            name: name.to_owned(),
            hash: hash(&token),
            scopes: scopes.to_vec(),
            realms: realms.to_vec(),
        };
        entry.validated().map(|entry| (token, entry))
    }

    /// The name that the history and the logs know the token by.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// What it may do.
    pub fn scopes(&self) -> &[Scope] {
        &self.scopes
    }

    /// Where it may do that.
    pub fn realms(&self) -> &[String] {
        &self.realms
    }

    /// The entries of a file's text, each with its line number from 1. `#` starts a comment.
    pub fn parse_file(text: &str) -> impl Iterator<Item = (usize, Result<Self, String>)> {
        let lines = text
            .trim_start_matches('\u{feff}')
            .lines()
            .map(|line| line.split('#').next().unwrap_or_default().trim());
        (1..).zip(lines).filter(|(_, line)| !line.is_empty()).map(|(number, line)| (number, line.parse()))
    }

    fn validated(self) -> Result<Self, String> {
        validate_name("a token's name", &self.name)?;
        for realm in self.realms.iter().filter(|realm| *realm != "*") {
            validate_name("a realm's name", realm)?;
        }
        if self.scopes.is_empty() || self.realms.is_empty() {
            return Err("a token needs a scope and a realm".to_owned());
        }
        if self.hash.len() != 64 || !self.hash.bytes().all(|byte| byte.is_ascii_hexdigit()) {
            return Err("sha256 must be 64 hexadecimal digits".to_owned());
        }
        Ok(self)
    }
}

impl fmt::Display for TokenEntry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let scopes: Vec<String> = self.scopes.iter().map(Scope::to_string).collect();
        write!(
            f,
            "{} sha256={} scopes={} realms={}",
            self.name,
            self.hash,
            scopes.join(","),
            self.realms.join(",")
        )
    }
}

/// Errors never quote the line, where someone may have pasted a token.
impl FromStr for TokenEntry {
    type Err = String;

    fn from_str(line: &str) -> Result<Self, String> {
        let malformed = || "expected NAME sha256=HEX scopes=LIST realms=LIST".to_owned();
        let [name, hash, scopes, realms] =
            line.split_whitespace().collect::<Vec<_>>().try_into().map_err(|_| malformed())?;
        let entry = Self {
            name: name.to_owned(),
            hash: hash.strip_prefix("sha256=").ok_or_else(malformed)?.to_ascii_lowercase(),
            scopes: scopes
                .strip_prefix("scopes=")
                .ok_or_else(malformed)?
                .split(',')
                .map(str::parse)
                .collect::<Result<_, _>>()?,
            realms: realms
                .strip_prefix("realms=")
                .ok_or_else(malformed)?
                .split(',')
                .map(str::to_owned)
                .collect(),
        };
        entry.validated()
    }
}

/// A fast hash is enough: a token is 256 random bits, not a password.
pub(super) fn hash(token: &str) -> String {
    hex(digest(&SHA256, token.as_bytes()).as_ref())
}

pub(crate) fn hex(bytes: &[u8]) -> String {
    bytes
        .iter()
        .flat_map(|byte| [byte >> 4, byte & 15])
        .filter_map(|digit| char::from_digit(digit.into(), 16))
        .collect()
}
