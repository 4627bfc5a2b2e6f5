//! The progress of a long step, on standard error if that is a terminal.

use std::io::Read;
use std::sync::Mutex;
use std::time::Duration;

use indicatif::{ProgressBar, ProgressStyle};

static CURRENT: Mutex<Option<ProgressBar>> = Mutex::new(None);

/// Its line is cleared when it is dropped.
pub struct Step(ProgressBar);

impl Step {
    pub fn start(what: &'static str) -> Self {
        let bar = ProgressBar::new_spinner().with_style(style("{elapsed}")).with_message(what);
        bar.enable_steady_tick(Duration::from_millis(150));
        set_current(Some(bar.clone()));
        Self(bar)
    }

    pub fn reading<R: Read>(&self, input: R) -> impl Read + use<R> {
        self.0.set_style(style("{decimal_bytes}, {elapsed}"));
        self.0.wrap_read(input)
    }
}

impl Drop for Step {
    fn drop(&mut self) {
        set_current(None);
        self.0.finish_and_clear();
    }
}

/// Counts the records that the current step has sent or received.
pub fn report(done: u64, total: Option<u64>) {
    let Some(bar) = current() else { return };
    bar.set_style(style(match total {
        Some(total) if done < total => "{bar:30} {human_pos} of {human_len} records, {elapsed}",
        _ => "{human_pos} records, {elapsed}",
    }));
    bar.set_length(total.unwrap_or(done));
    bar.set_position(done);
}

/// Takes the line away while something else is printed.
pub fn around(print: impl FnOnce()) {
    match current() {
        Some(bar) => bar.suspend(print),
        None => print(),
    }
}

fn current() -> Option<ProgressBar> {
    CURRENT.lock().ok()?.clone()
}

fn set_current(bar: Option<ProgressBar>) {
    if let Ok(mut current) = CURRENT.lock() {
        *current = bar;
    }
}

fn style(figures: &str) -> ProgressStyle {
    ProgressStyle::with_template(&format!("{{spinner}} {{msg}}: {figures}"))
        .unwrap_or_else(|_| ProgressStyle::default_spinner())
}
