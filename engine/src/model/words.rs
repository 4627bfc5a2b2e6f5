//! How enums are spelled in policy files and on the command line.

use std::fmt;
use std::str::FromStr;

use crate::base::text::{quote, suggestion};
use crate::{Dialect, Effect, Error, GrantRestriction, Kind, Strategy};

macro_rules! spelled {
    ($type:ident { $($variant:ident => $word:literal),* }) => {
        impl fmt::Display for $type {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.pad(match self { $(Self::$variant => $word),* })
            }
        }

        impl FromStr for $type {
            type Err = Error;

            fn from_str(word: &str) -> Result<Self, Error> {
                match word {
                    $($word => Ok(Self::$variant),)*
                    _ => Err(not_one_of(word, &[$($word),*])),
                }
            }
        }
    };
}

spelled!(Strategy { Nearest => "nearest", DenyOverrides => "deny-overrides", Zend => "zend", Phpgacl => "phpgacl" });
spelled!(GrantRestriction { General => "general", Specific => "specific", Held => "held" });
spelled!(Dialect { Sqlite => "sqlite", Postgres => "postgres", Mysql => "mysql" });
spelled!(Effect { Deny => "deny", Allow => "allow" });
spelled!(Kind { Subject => "subject", Action => "action", Resource => "resource", Rule => "rule" });

fn not_one_of(word: &str, words: &[&str]) -> Error {
    let hint = suggestion(word, words.iter().copied());
    Error::invalid(format!("{} is not one of {}{hint}", quote(word), words.join(", ")))
}
