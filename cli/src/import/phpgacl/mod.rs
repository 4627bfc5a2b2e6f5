//! phpGACL's database, from a SQL dump: bytes → tokens → statements → its tables' rows → a policy.

mod convert;
mod ending;
mod groups;
mod lexer;
mod names;
mod parser;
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

#[cfg(test)]
mod tests {
    use super::import;

    const MARKED: [&[u8]; 5] = [
        include_bytes!("../../../tests/dumps/mariadb-ansi.sql"),
        include_bytes!("../../../tests/dumps/mariadb-databases.sql.gz"),
        include_bytes!("../../../tests/dumps/postgres-copy.sql"),
        include_bytes!("../../../tests/dumps/postgres-escapes.sql"),
        include_bytes!("../../../tests/dumps/sqlite.sql"),
    ];

    fn export(dump: &[u8]) -> Result<String, String> {
        import(dump, None, &mut |_| {}).map(|policy| policy.to_yaml())
    }

    #[test]
    fn a_dump_that_is_cut_anywhere_is_an_error_and_never_a_smaller_policy() {
        let mut random = fastrand::Rng::with_seed(7);
        for dump in MARKED {
            let whole = export(dump).unwrap();
            let line_ends = (0..dump.len())
                .filter(|at| dump[*at] == b'\n' && dump[*at - 1] != b'-' && dump[*at - 1] != b'\n');
            for len in line_ends.chain((0..50).map(|_| random.usize(..dump.len()))) {
                assert!(export(&dump[..len]).ok().is_none_or(|policy| policy == whole), "cut at {len}");
            }
        }
    }

    #[test]
    fn mangled_dumps_never_panic() {
        let mut random = fastrand::Rng::with_seed(8);
        let mut refused = 0;
        for _ in 0..1000 {
            let mut dump = random.choice(MARKED).unwrap().to_vec();
            for _ in 0..random.usize(1..5) {
                let at = random.usize(..dump.len());
                dump.splice(
                    at..(at + random.usize(..4)).min(dump.len()),
                    random.choice(*b"'\"`\\();,-09$*/\n\t\xff"),
                );
            }
            refused += usize::from(export(&dump).is_err());
        }
        assert!((200..1000).contains(&refused));
    }
}
