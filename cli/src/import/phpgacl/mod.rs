//! phpGACL's database, from a SQL dump: bytes → tokens → statements → its tables' rows → a policy.

mod convert;
mod ending;
mod groups;
mod lexer;
mod names;
mod statements;
mod tables;
mod values;

use std::io::{BufRead, BufReader, Read};

use flate2::bufread::MultiGzDecoder;
use gacl_engine::Policy;

use super::Report;

pub fn import(mut input: impl Read, prefix: Option<&str>, report: Report<'_>) -> Result<Policy, String> {
    let mut start = Vec::new();
    input.by_ref().take(2).read_to_end(&mut start).map_err(|error| error.to_string())?;
    let input = BufReader::with_capacity(1 << 16, start.as_slice().chain(input));
    let input: Box<dyn BufRead> = match start[..] {
        [0x1f, 0x8b] => Box::new(BufReader::with_capacity(1 << 16, MultiGzDecoder::new(input))),
        [0xff, 0xfe] | [0xfe, 0xff] => {
            return Err("the dump is UTF-16, as PowerShell's `>` writes it; save it as UTF-8".to_owned());
        }
        [b'P', b'K' | b'G'] | [b'B', b'Z'] | [b'S', b'Q'] | [0xfd, b'7'] | [0x28, 0xb5] => {
            return Err(
                "this is an archive or a database file; give the SQL text, plain or gzipped".to_owned()
            );
        }
        _ => Box::new(input),
    };
    let tables = statements::read(input, prefix, report)?;
    convert::to_policy(&tables, report)
}
