//! Standard output for results, standard error for the rest. Users' text is escaped on its way
//! to either, and a closed pipe is no panic.

use std::io::{self, BufWriter, IsTerminal, Stdout, Write};
use std::process::ExitCode;
use std::sync::{LazyLock, Mutex, MutexGuard, PoisonError};

use gacl_engine::printable;
use serde::Serialize;

/// One line of the result.
macro_rules! say {
    ($($text:tt)*) => { $crate::output::line(None, "", &format!($($text)*)) };
}

/// One line on standard error.
macro_rules! note {
    ($($text:tt)*) => { $crate::output::to_stderr(&format!($($text)*)) };
}

pub type CommandResult = anyhow::Result<ExitCode>;

pub const DONE: CommandResult = Ok(ExitCode::SUCCESS);

#[derive(Clone, Copy)]
pub enum Tone {
    Bad = 31,
    Good = 32,
    Warning = 33,
}

impl Tone {
    pub fn of(is_good: bool) -> Option<Self> {
        Some(if is_good { Self::Good } else { Self::Bad })
    }
}

pub fn has_colour(stream: &impl IsTerminal) -> bool {
    stream.is_terminal() && std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty())
}

fn stdout() -> MutexGuard<'static, BufWriter<Stdout>> {
    static STDOUT: LazyLock<Mutex<BufWriter<Stdout>>> =
        LazyLock::new(|| Mutex::new(BufWriter::with_capacity(1 << 16, io::stdout())));
    STDOUT.lock().unwrap_or_else(PoisonError::into_inner)
}

/// A line whose `head` is coloured on a terminal.
pub fn line(tone: Option<Tone>, head: &str, rest: &str) -> io::Result<()> {
    match tone.filter(|_| has_colour(&io::stdout())) {
        Some(tone) => writeln!(stdout(), "\x1b[{}m{}\x1b[0m{}", tone as u8, printable(head), printable(rest)),
        None => writeln!(stdout(), "{}{}", printable(head), printable(rest)),
    }
}

/// For text that escapes its own content, such as a policy file.
pub fn raw(text: &str) -> io::Result<()> {
    stdout().write_all(text.as_bytes())
}

/// One line. JSON's own escapes leave out some characters that a terminal obeys.
pub fn json(value: &impl Serialize) -> io::Result<()> {
    let mut text = serde_json::to_string(value)?;
    if !text.is_ascii() || text.contains('\x7f') {
        let escape = |c: char| {
            if printable(c.encode_utf8(&mut [0; 4])).starts_with(c) {
                c.to_string()
            } else {
                format!("\\u{:04x}", u32::from(c))
            }
        };
        text = text.chars().map(escape).collect();
    }
    writeln!(stdout(), "{text}")
}

pub fn flush() -> io::Result<()> {
    stdout().flush()
}

pub fn to_stderr(text: &str) {
    let _ = writeln!(io::stderr(), "{}", printable(text));
}

pub fn report(error: &anyhow::Error) {
    if error.downcast_ref::<io::Error>().is_none_or(|error| error.kind() != io::ErrorKind::BrokenPipe) {
        for line in format!("{error:#}").lines() {
            note!("error: {line}");
        }
    }
}

pub fn exit_code(is_good: bool) -> ExitCode {
    ExitCode::from(u8::from(!is_good))
}

/// Such as `1 rule` and `2 rules`.
pub fn count(number: impl TryInto<u64>, noun: &str) -> String {
    let number = number.try_into().unwrap_or(u64::MAX);
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}
