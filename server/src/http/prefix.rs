//! The path under which a proxy shows this listener.

use std::sync::Arc;

use axum::extract::Request;

/// Empty, or with a slash in front and none behind. It is safe in a link, a cookie and a redirect.
#[derive(Clone, Default)]
pub(crate) struct Prefix(Arc<str>);

impl Prefix {
    pub(crate) fn parse(text: &str) -> Result<Self, String> {
        let text = text.strip_suffix('/').unwrap_or(text);
        let is_plain = |part: &str| {
            !matches!(part, "" | "." | "..")
                && part.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-._~".contains(&byte))
        };
        if !text.is_empty() && !text.strip_prefix('/').is_some_and(|rest| rest.split('/').all(is_plain)) {
            return Err(format!(
                "the prefix {text:?} must be a path such as /gacl, of letters, digits and -._~"
            ));
        }
        Ok(Self(text.into()))
    }

    /// Takes this off the request's path if the proxy has not, and returns what links must start with.
    pub(super) fn take_from(&self, request: &mut Request) -> Result<Self, String> {
        let whole = request.uri().path_and_query().map_or("", |it| it.as_str());
        let rest = whole
            .strip_prefix(&*self.0)
            .filter(|rest| !self.0.is_empty() && (rest.is_empty() || rest.starts_with(['/', '?'])));
        if let Some(uri) =
            rest.and_then(|rest| format!("/{}", rest.strip_prefix('/').unwrap_or(rest)).parse().ok())
        {
            *request.uri_mut() = uri;
        }
        match request.headers().get("x-forwarded-prefix").filter(|_| self.0.is_empty()) {
            Some(header) => Self::parse(&String::from_utf8_lossy(header.as_bytes())),
            None => Ok(self.clone()),
        }
    }
}

impl std::fmt::Display for Prefix {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.0)
    }
}
