//! The lines of a policy, however they were saved.

/// Takes the delimiter from what follows the first field, since spreadsheets also write `;` and tabs.
pub(super) fn fields(line: &str) -> Result<Vec<String>, String> {
    let delimiter = line.chars().find(|c| ",;\t|".contains(*c)).unwrap_or(',');
    let mut fields = Vec::new();
    let mut field = String::new();
    let mut is_quoted = false;
    let mut chars = line.chars().peekable();
    while let Some(c) = chars.next() {
        match c {
            '"' if is_quoted && chars.next_if_eq(&'"').is_some() => field.push('"'),
            '"' if is_quoted || field.trim().is_empty() => is_quoted = !is_quoted,
            _ if c == delimiter && !is_quoted => fields.push(std::mem::take(&mut field).trim().to_owned()),
            _ => field.push(c),
        }
    }
    if is_quoted {
        return Err("a quote is not closed".to_owned());
    }
    fields.push(field.trim().to_owned());
    // Spreadsheets capitalise a cell's first letter.
    fields[0].make_ascii_lowercase();
    while fields.last().is_some_and(String::is_empty) {
        fields.pop();
    }
    Ok(fields)
}
