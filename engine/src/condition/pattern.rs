//! RE2's patterns, rewritten for the `regex` crate, which reads some of the same text otherwise: its `\w`,
//! `\d`, `\s` and `\b` take in all of Unicode, and its classes nest and have operators.

use regex::{Regex, RegexBuilder};

const MOST_REPEATS: u32 = 1000;

pub(super) struct Pattern {
    pub(super) regex: Regex,
    /// A search costs up to the compiled size for each byte.
    pub(super) steps_per_byte: u64,
}

impl Pattern {
    pub(super) fn new(pattern: &str) -> Result<Self, String> {
        let rewritten = Rewriter { rest: pattern, out: String::new() }
            .run()
            .map_err(|cause| format!("bad pattern: {cause}"))?;
        // The size is found by trial.
        for kibibytes in [2, 8, 32, 128, 512, 2048] {
            match RegexBuilder::new(&rewritten).size_limit(kibibytes << 10).nest_limit(20).build() {
                Ok(regex) => return Ok(Self { regex, steps_per_byte: kibibytes as u64 }),
                Err(regex::Error::CompiledTooBig(_)) => {}
                Err(error) => {
                    return Err(format!(
                        "bad pattern: {}",
                        error.to_string().lines().last().unwrap_or_default().replace("error: ", "")
                    ));
                }
            }
        }
        Err("the pattern is too complex".to_owned())
    }

    /// It gave patterns to the crate as they were.
    pub(super) fn suits_the_first_release(pattern: &str) -> bool {
        RegexBuilder::new(pattern).size_limit(512 << 10).nest_limit(16).build().is_ok()
    }
}

struct Rewriter<'a> {
    rest: &'a str,
    out: String,
}

enum Atom {
    Literal(char),
    Class(String),
}

impl<'a> Rewriter<'a> {
    fn next(&mut self) -> Option<char> {
        self.rest.chars().next().inspect(|c| self.rest = &self.rest[c.len_utf8()..])
    }

    fn eat(&mut self, text: &str) -> bool {
        self.rest.strip_prefix(text).inspect(|rest| self.rest = rest).is_some()
    }

    fn until(&mut self, end: &str) -> Option<&'a str> {
        let (inside, rest) = self.rest.split_once(end)?;
        self.rest = rest;
        Some(inside)
    }

    fn push(&mut self, atom: Atom) {
        match atom {
            Atom::Literal(c) => self.out += &format!("\\x{{{:x}}}", u32::from(c)),
            Atom::Class(class) => self.out += &class,
        }
    }

    fn run(mut self) -> Result<String, String> {
        let mut is_repeated = false;
        while let Some(c) = self.next() {
            let repetition = if "*+?".contains(c) {
                Some(c.to_string())
            } else if c == '{' {
                self.count()?
            } else {
                None
            };
            if std::mem::replace(&mut is_repeated, repetition.is_some()) && is_repeated {
                return Err("a repetition is repeated".to_owned());
            }
            match (c, repetition) {
                (_, Some(repetition)) => {
                    let lazy = if self.eat("?") { "?" } else { "" };
                    self.out += &(repetition + lazy);
                }
                ('(', _) if self.eat("?") => self.flags()?,
                ('(' | ')' | '|' | '.' | '^' | '$', _) => self.out.push(c),
                ('[', _) => self.class()?,
                ('\\', _) if self.eat("Q") => {
                    let quoted = self.until("\\E").unwrap_or_else(|| std::mem::take(&mut self.rest));
                    for c in quoted.chars() {
                        self.push(Atom::Literal(c));
                    }
                }
                ('\\', _) if self.rest.starts_with(['A', 'z', 'b', 'B']) => {
                    let assertion = self.next().unwrap_or_default();
                    self.out += &format!("(?-u:\\{assertion})");
                }
                ('\\', _) => self.escape().map(|atom| self.push(atom))?,
                _ => self.push(Atom::Literal(c)),
            }
        }
        Ok(self.out)
    }

    /// A brace that starts no count is itself.
    fn count(&mut self) -> Result<Option<String>, String> {
        let Some((inside, _)) = self.rest.split_once('}') else { return Ok(None) };
        let (least, most) = inside
            .split_once(',')
            .filter(|(_, most)| !most.is_empty())
            .unwrap_or((inside.strip_suffix(',').unwrap_or(inside), "0"));
        let is_number = |text: &str| {
            text == "0" || (text.starts_with(|c| c != '0') && text.bytes().all(|byte| byte.is_ascii_digit()))
        };
        if !(is_number(least) && is_number(most)) {
            return Ok(None);
        }
        if [least, most].iter().any(|number| !number.parse().is_ok_and(|number: u32| number <= MOST_REPEATS))
        {
            return Err(format!("a count may be at most {MOST_REPEATS}"));
        }
        Ok(self.until("}").map(|inside| format!("{{{inside}}}")))
    }

    fn flags(&mut self) -> Result<(), String> {
        let is_name = |name: &str| {
            !name.is_empty() && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_')
        };
        if (self.eat("P<") || self.eat("<")) && self.until(">").is_some_and(is_name) {
            self.out += "(?:";
            return Ok(());
        }
        let end =
            self.rest.find(|c| !"imsU-".contains(c)).filter(|end| self.rest[*end..].starts_with([':', ')']));
        let (flags, rest) =
            self.rest.split_at(end.ok_or("RE2 has the flags i, m, s and U, and no look-around")? + 1);
        self.out += &format!("(?{flags}");
        self.rest = rest;
        Ok(())
    }

    fn class(&mut self) -> Result<(), String> {
        let opening = if self.eat("^") { "[^" } else { "[" };
        self.out += opening;
        loop {
            let first = self.member()?;
            if matches!(first, Atom::Literal(_)) && !self.rest.starts_with("-]") && self.eat("-") {
                let last @ Atom::Literal(_) = self.member()? else {
                    return Err("a range must end in a character".to_owned());
                };
                self.push(first);
                self.out.push('-');
                self.push(last);
            } else {
                self.push(first);
            }
            if self.eat("]") {
                self.out.push(']');
                return Ok(());
            }
        }
    }

    fn member(&mut self) -> Result<Atom, String> {
        const NAMES: &str =
            "alnum alpha ascii blank cntrl digit graph lower print punct space upper word xdigit";
        match self.next().ok_or("unclosed character class")? {
            '\\' => self.escape(),
            '[' if self.rest.starts_with(':') && self.rest[1..].contains(":]") => {
                self.next();
                let name = self.until(":]").filter(|name| {
                    NAMES.split(' ').any(|known| known == name.strip_prefix('^').unwrap_or(name))
                });
                Ok(Atom::Class(format!("[:{}:]", name.ok_or("unknown class name")?)))
            }
            other => Ok(Atom::Literal(other)),
        }
    }

    fn escape(&mut self) -> Result<Atom, String> {
        let whole = self.rest;
        let c = self.next().ok_or("it ends in a backslash")?;
        let number = |digits: Option<&str>, radix| {
            let digits = digits.filter(|digits| digits.chars().all(|c| c.is_digit(radix)));
            digits
                .and_then(|digits| char::from_u32(u32::from_str_radix(digits, radix).ok()?))
                .map(Atom::Literal)
        };
        let negation = if c.is_ascii_uppercase() { "^" } else { "" };
        let atom = match c {
            'd' | 'D' => Some(Atom::Class(format!("[{negation}0-9]"))),
            'w' | 'W' => Some(Atom::Class(format!("[{negation}0-9A-Za-z_]"))),
            's' | 'S' => Some(Atom::Class(format!("[{negation}\\t\\n\\f\\r ]"))),
            'p' | 'P' => {
                let name = if self.eat("{") {
                    self.until("}").map(String::from)
                } else {
                    self.next().map(String::from)
                }
                .unwrap_or_default();
                let (is_negated, name) =
                    name.strip_prefix('^').map_or((c == 'P', &*name), |name| (c == 'p', name));
                let class = Atom::Class(format!("\\{}{{{name}}}", if is_negated { 'P' } else { 'p' }));
                name.chars().all(|c| c.is_ascii_alphabetic() || c == '_').then_some(class)
            }
            'x' if self.eat("{") => number(self.until("}"), 16),
            'x' => number(
                self.rest.split_at_checked(2).map(|(digits, rest)| {
                    self.rest = rest;
                    digits
                }),
                16,
            ),
            '0'..='7' => {
                let (digits, rest) = whole
                    .split_at(whole.bytes().take(3).take_while(|byte| matches!(byte, b'0'..=b'7')).count());
                self.rest = rest;
                // One digit alone would be a backreference.
                number(Some(digits).filter(|digits| c == '0' || digits.len() > 1), 8)
            }
            _ if c.is_ascii() && !c.is_ascii_alphanumeric() => Some(Atom::Literal(c)),
            _ => "afnrtv".find(c).map(|index| Atom::Literal(b"\x07\x0c\n\r\t\x0b"[index].into())),
        };
        atom.ok_or_else(|| format!("RE2 has no such escape as this \\{}", c.escape_debug()))
    }
}
