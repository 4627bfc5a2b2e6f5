//! Timing, and the tables.

use std::time::Instant;

pub fn table(title: &str) {
    println!("\n### {title}\n\n| | Measured |\n|---|---|");
}

pub fn row(what: &str, measured: impl AsRef<str>) {
    println!("| {what} | {} |", measured.as_ref());
}

pub fn ratio(what: &str, measured: impl AsRef<str>, ratio: f64) {
    row(what, format!("{}: {} ×", measured.as_ref(), digits(ratio)));
}

/// About three significant digits.
pub fn digits(value: f64) -> String {
    format!("{value:.*}", if value < 10.0 { 2 } else { usize::from(value < 100.0) })
}

pub fn time(seconds: f64) -> String {
    let (unit, scale) = [("s", 1.0), ("ms", 1e3), ("µs", 1e6)]
        .into_iter()
        .find(|(_, scale)| seconds * scale >= 1.0)
        .unwrap_or(("ns", 1e9));
    format!("{} {unit}", digits(seconds * scale))
}

pub fn megabytes(bytes: f64) -> String {
    format!("{} MB", digits(bytes / 1e6))
}

pub fn timed<T>(work: impl FnOnce() -> T) -> (f64, T) {
    let since = Instant::now();
    let result = work();
    (since.elapsed().as_secs_f64(), result)
}

pub async fn awaited<T>(work: impl Future<Output = T>) -> (f64, T) {
    let since = Instant::now();
    let result = work.await;
    (since.elapsed().as_secs_f64(), result)
}

pub fn quantile(samples: &mut [f64], fraction: f64) -> f64 {
    samples.sort_unstable_by(f64::total_cmp);
    samples[((samples.len() - 1) as f64 * fraction).round() as usize]
}

/// The median seconds of each contender. They take turns, so that a noisy moment hits them alike.
pub fn race(rounds: usize, contenders: &[&dyn Fn()]) -> Vec<f64> {
    let mut samples = vec![Vec::new(); contenders.len()];
    for _ in 0..rounds {
        contenders.iter().zip(&mut samples).for_each(|(contender, samples)| samples.push(timed(contender).0));
    }
    samples.iter_mut().map(|samples| quantile(samples, 0.5)).collect()
}
