//! Waiting, with a bound that only a hung test reaches.

use std::time::Duration;

pub const PATIENCE: Duration = Duration::from_secs(90);

pub async fn soon<T>(event: impl Future<Output = T>) -> T {
    tokio::time::timeout(PATIENCE, event).await.expect("the event never came")
}

/// For states that announce themselves by no event.
pub async fn until<T>(mut attempt: impl AsyncFnMut() -> Option<T>) -> T {
    let mut ticks = tokio::time::interval(Duration::from_millis(10));
    soon(async {
        loop {
            ticks.tick().await;
            if let Some(value) = attempt().await {
                return value;
            }
        }
    })
    .await
}

#[track_caller]
pub fn assert_says(text: &impl std::fmt::Display, expected: &str) {
    assert!(text.to_string().contains(expected), "expected {expected:?} in: {text}");
}
