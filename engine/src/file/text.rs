//! From a file's bytes to text.

use std::borrow::Cow;

use super::tree::fault_at;
use crate::Error;
use crate::base::text::end_of;

/// Decodes UTF-8, UTF-16 or UTF-32, with or without a byte-order mark. A legacy code page is
/// refused, since a wrong guess would change names.
#[doc(hidden)]
pub fn decode_text(bytes: &[u8]) -> Result<Cow<'_, str>, Error> {
    let text: Cow<'_, str> = match bytes {
        [0xff, 0xfe, 0, 0, ..] | [1..=255, 0, 0, 0, ..] => utf32(bytes, u32::from_le_bytes)?.into(),
        [0, 0, 0xfe, 0xff, ..] | [0, 0, 0, 1..=255, ..] => utf32(bytes, u32::from_be_bytes)?.into(),
        [0xff, 0xfe, ..] | [1..=255, 0, ..] => utf16(bytes, u16::from_le_bytes)?.into(),
        [0xfe, 0xff, ..] | [0, 1..=255, ..] => utf16(bytes, u16::from_be_bytes)?.into(),
        _ => std::str::from_utf8(bytes)
            .map_err(|error| undecodable(&String::from_utf8_lossy(&bytes[..error.valid_up_to()]), "UTF-8"))?
            .into(),
    };
    // The YAML parser takes a NUL for the end of the file, and would drop all that follows.
    if let Some(offset) = text.find('\0') {
        return Err(fault_at(
            end_of(&text[..offset]),
            "the file has a NUL character, so it is damaged or not text",
        ));
    }
    Ok(match text {
        Cow::Borrowed(text) => text.trim_start_matches('\u{feff}').into(),
        Cow::Owned(text) => text.trim_start_matches('\u{feff}').to_owned().into(),
    })
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String, Error> {
    let (units, rest) = bytes.as_chunks();
    collect(char::decode_utf16(units.iter().copied().map(unit)).map(Result::ok), rest, "UTF-16")
}

fn utf32(bytes: &[u8], unit: fn([u8; 4]) -> u32) -> Result<String, Error> {
    let (units, rest) = bytes.as_chunks();
    collect(units.iter().copied().map(unit).map(char::from_u32), rest, "UTF-32")
}

fn collect(chars: impl Iterator<Item = Option<char>>, rest: &[u8], encoding: &str) -> Result<String, Error> {
    let mut text = String::new();
    for decoded in chars.chain((!rest.is_empty()).then_some(None)) {
        text.push(decoded.ok_or_else(|| undecodable(&text, encoding))?);
    }
    Ok(text)
}

fn undecodable(before: &str, encoding: &str) -> Error {
    fault_at(end_of(before), format!("this is not valid {encoding}; save the file as UTF-8"))
}
