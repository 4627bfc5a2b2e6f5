//! What the benchmark's processes share.

/// A field of `/proc/PROCESS/status`, such as `VmRSS`, in bytes.
pub fn memory(process: impl std::fmt::Display, field: &str) -> std::io::Result<f64> {
    let status = std::fs::read_to_string(format!("/proc/{process}/status"))?;
    let kibibytes = status.lines().find_map(|line| {
        line.strip_prefix(field)?.trim_matches([':', '\t', ' ', 'k', 'B']).parse::<f64>().ok()
    });
    kibibytes.map(|kibibytes| kibibytes * 1024.0).ok_or_else(|| std::io::Error::other(format!("no {field}")))
}
