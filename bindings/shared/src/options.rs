//! Where to connect. What is not given comes from the variables that the command line reads.

use std::time::Duration;

use gacl_client::Config;
use serde::Deserialize;

use crate::Failure;

/// Times are in seconds.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Options {
    server: Option<String>,
    realm: Option<String>,
    token: Option<String>,
    ca_cert: Option<String>,
    client_cert: Option<String>,
    client_key: Option<String>,
    cache_file: Option<String>,
    connect_timeout: Option<f64>,
    silence_timeout: Option<f64>,
    max_staleness: Option<f64>,
    #[serde(default)]
    never_stale: bool,
}

pub(crate) fn config(json: &str) -> Result<Config, Failure> {
    let options: Options = serde_json::from_str(json)?;
    let or_variable = |given: Option<String>, name: &str| {
        given.or_else(|| std::env::var(name).ok()).filter(|it| !it.is_empty())
    };
    let file = |given, name| {
        let read = |path| {
            std::fs::read(&path)
                .map_err(|error| Failure::new("Config", format_args!("cannot read {path}: {error}")))
        };
        or_variable(given, name).map(read).transpose()
    };
    let mut config =
        Config::new(or_variable(options.server, "GACL_SERVER").as_deref().unwrap_or("http://127.0.0.1:7420"));
    config = or_variable(options.realm, "GACL_REALM").into_iter().fold(config, Config::realm);
    config = or_variable(options.token, "GACL_TOKEN").into_iter().fold(config, Config::token);
    config = options.cache_file.into_iter().fold(config, Config::cache_file);
    config = file(options.ca_cert, "GACL_CA_CERT")?.into_iter().fold(config, Config::ca_certificate);
    config = match (
        file(options.client_cert, "GACL_CLIENT_CERT")?,
        file(options.client_key, "GACL_CLIENT_KEY")?,
    ) {
        (Some(certificate), Some(key)) => config.identity(certificate, key),
        (None, None) => config,
        _ => return Err(Failure::new("Config", "a client certificate and its key go together")),
    };
    config = duration(options.connect_timeout)?.into_iter().fold(config, Config::connect_timeout);
    config = duration(options.silence_timeout)?.into_iter().fold(config, Config::silence_timeout);
    config = duration(options.max_staleness)?.into_iter().fold(config, Config::max_staleness);
    Ok(if options.never_stale { config.max_staleness(None) } else { config })
}

pub(crate) fn duration(seconds: Option<f64>) -> Result<Option<Duration>, Failure> {
    let convert = |seconds| Duration::try_from_secs_f64(seconds).ok().filter(|it| !it.is_zero());
    seconds
        .map(|seconds| {
            convert(seconds).ok_or_else(|| Failure::new("InvalidArgument", "a time must be more than 0"))
        })
        .transpose()
}
