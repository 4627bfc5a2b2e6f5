//! `check --stdin`. Lines that have already arrived go to the server as one batch.

use std::io::{self, BufRead, BufReader, Read};

use gacl_engine::{Attributes, Check, Decision, Facts};
use serde::Deserialize;

use crate::options;
use crate::output::{self, CommandResult, DONE};
use crate::source::Source;

const LINE_BYTES: u64 = 1 << 20;
const BATCH_LINES: usize = 1000;
/// With one more line, a batch still fits a message.
const BATCH_BYTES: usize = 1 << 20;

/// An unknown key is refused: a misspelt `resource` would otherwise ask another question.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Line {
    subject: Option<String>,
    action: String,
    resource: Option<String>,
    context: Option<Attributes>,
    subject_attributes: Option<Attributes>,
    resource_attributes: Option<Attributes>,
    subject_groups: Option<Vec<String>>,
    resource_groups: Option<Vec<String>>,
}

struct Asked {
    line: Line,
    facts: Option<Facts>,
}

impl Asked {
    fn parse(bytes: &[u8]) -> Result<Self, String> {
        if !bytes.starts_with(b"{") {
            return Err("expected a JSON object with subject, action and resource".to_owned());
        }
        let mut line: Line =
            serde_json::from_slice(bytes).map_err(|error| error.to_string().replace("line 1 ", ""))?;
        let facts = options::facts(
            [line.context.take(), line.subject_attributes.take(), line.resource_attributes.take()],
            [&line.subject_groups, &line.resource_groups].map(|groups| groups.as_deref().unwrap_or_default()),
        );
        Ok(Self { line, facts })
    }

    fn check(&self) -> Check<'_> {
        Check::new(self.line.subject.as_deref(), &self.line.action)
            .on(self.line.resource.as_deref())
            .with(self.facts.as_ref())
    }
}

/// Reading blocks this thread only; a replica's task runs on the others.
pub async fn run(source: &Source) -> CommandResult {
    let mut input = BufReader::with_capacity(1 << 16, io::stdin());
    let mut batch = Vec::new();
    let mut batch_bytes = 0;
    let mut bytes = Vec::new();
    for number in 1u64.. {
        bytes.clear();
        let len = input.by_ref().take(LINE_BYTES).read_until(b'\n', &mut bytes)?;
        let text = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&bytes).trim_ascii();
        if len as u64 == LINE_BYTES && !bytes.ends_with(b"\n") {
            input.skip_until(b'\n')?;
            batch.push(Err(format!("line {number}: a line may have at most {LINE_BYTES} bytes")));
        } else if !text.is_empty() {
            batch.push(Asked::parse(text).map_err(|error| format!("line {number}: {error}")));
        }
        let is_idle = !input.buffer().contains(&b'\n');
        batch_bytes += len;
        if is_idle || batch.len() == BATCH_LINES || batch_bytes > BATCH_BYTES {
            batch_bytes = 0;
            answer(source, &std::mem::take(&mut batch)).await?;
            output::flush()?;
        }
        if len == 0 {
            break;
        }
    }
    DONE
}

async fn answer(source: &Source, batch: &[Result<Asked, String>]) -> io::Result<()> {
    let checks: Vec<Check<'_>> = batch.iter().flatten().map(Asked::check).collect();
    let mut together = if checks.is_empty() { Ok(Vec::new()) } else { source.batch_check(&checks).await }
        .map(Vec::into_iter);
    for asked in batch {
        let decision: Result<Decision, String> = match (asked, &mut together) {
            (Err(error), _) => Err(error.clone()),
            (Ok(_), Ok(decisions)) => Ok(decisions.next().unwrap_or_default()),
            // One malformed check fails a batch, so each is then asked by itself.
            (Ok(asked), Err(gacl_client::Error::Rejected(_))) => {
                source.check(asked.check()).await.map_err(|error| error.to_string())
            }
            (Ok(_), Err(error)) => Err(error.to_string()),
        };
        match decision {
            Ok(decision) => output::json(&decision),
            Err(error) => output::json(&serde_json::json!({"error": error})),
        }?;
    }
    Ok(())
}
