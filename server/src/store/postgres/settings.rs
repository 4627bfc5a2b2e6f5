//! libpq's settings: a URL, and the `PG*` variables for what that leaves out. No message made here holds
//! a value that may be a password.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::str::FromStr;

use percent_encoding::percent_decode_str;

/// Each option, and its variable.
const SUPPORTED: [(&str, &str); 28] = [
    ("application_name", "PGAPPNAME"),
    ("channel_binding", "PGCHANNELBINDING"),
    // The driver always speaks UTF-8.
    ("client_encoding", ""),
    ("connect_timeout", "PGCONNECT_TIMEOUT"),
    ("dbname", "PGDATABASE"),
    ("fallback_application_name", ""),
    ("gssencmode", "PGGSSENCMODE"),
    ("host", "PGHOST"),
    ("hostaddr", "PGHOSTADDR"),
    ("keepalives", ""),
    ("keepalives_count", ""),
    ("keepalives_idle", ""),
    ("keepalives_interval", ""),
    ("load_balance_hosts", "PGLOADBALANCEHOSTS"),
    ("options", "PGOPTIONS"),
    ("passfile", "PGPASSFILE"),
    ("password", "PGPASSWORD"),
    ("port", "PGPORT"),
    ("ssl_min_protocol_version", "PGSSLMINPROTOCOLVERSION"),
    ("sslcert", "PGSSLCERT"),
    ("sslkey", "PGSSLKEY"),
    ("sslmode", "PGSSLMODE"),
    ("sslnegotiation", "PGSSLNEGOTIATION"),
    ("sslrootcert", "PGSSLROOTCERT"),
    ("sslsni", "PGSSLSNI"),
    ("target_session_attrs", "PGTARGETSESSIONATTRS"),
    ("tcp_user_timeout", ""),
    ("user", "PGUSER"),
];

/// To ignore one of these would connect elsewhere, or with less care, than the operator asked for.
const UNSUPPORTED_VARIABLES: [&str; 8] = [
    "PGREQUIREAUTH",
    "PGREQUIREPEER",
    "PGREQUIRESSL",
    "PGSERVICE",
    "PGSSLCERTMODE",
    "PGSSLCRL",
    "PGSSLCRLDIR",
    "PGSSLMAXPROTOCOLVERSION",
];

const MALFORMED: &str = "its URL is not of the form postgres://USER:PASSWORD@HOST:PORT/DATABASE?OPTIONS";

#[derive(Default)]
pub(super) struct Settings(BTreeMap<&'static str, String>);

pub(super) struct Host {
    /// A name, an address, or the folder of a Unix socket.
    pub(super) name: String,
    pub(super) address: Option<std::net::IpAddr>,
    pub(super) port: u16,
}

impl Settings {
    pub(super) fn read(url: &str, variable: impl Fn(&str) -> Option<String>) -> Result<Self, String> {
        let variable = |name: &str| variable(name).filter(|value| !value.is_empty());
        if let Some(name) = UNSUPPORTED_VARIABLES.into_iter().find(|name| variable(name).is_some()) {
            return Err(format!("the variable {name} is not supported"));
        }
        let mut settings = BTreeMap::new();
        for (key, value) in pairs(url).ok_or(MALFORMED)? {
            let (key, value) = match (&*key, &*value) {
                ("ssl", "true") => ("sslmode", "require"),
                ("keepalives_retries", _) => ("keepalives_count", &*value),
                pair => pair,
            };
            let known = SUPPORTED.iter().find(|(name, _)| *name == key);
            settings.insert(
                known.ok_or_else(|| format!("the option {key:?} is not supported"))?.0,
                value.to_owned(),
            );
        }
        let names_a_root = settings.contains_key("sslrootcert");
        for (key, name) in SUPPORTED.into_iter().filter(|(_, name)| !name.is_empty()) {
            if let Some(value) = variable(name) {
                settings.entry(key).or_insert(value);
            }
        }
        settings.retain(|_, value| !value.is_empty());
        // libpq would fall back to plain text. Released servers never did for such a URL.
        if settings.get("sslrootcert").is_some_and(|root| root == "system") {
            settings.entry("sslmode").or_insert("verify-full".to_owned());
        } else if names_a_root {
            settings.entry("sslmode").or_insert("verify-ca".to_owned());
        }
        Ok(Self(settings))
    }

    pub(super) fn text(&self, key: &str) -> Option<&str> {
        self.0.get(key).map(String::as_str)
    }

    pub(super) fn number<T: FromStr>(&self, key: &str) -> Result<Option<T>, String> {
        let parse = |text: &str| text.trim().parse().map_err(|_| format!("{key} must be a whole number"));
        self.text(key).map(parse).transpose()
    }

    /// The first choice is the default.
    pub(super) fn choice<T: Copy>(&self, key: &str, choices: &[(&str, T)]) -> Result<T, String> {
        let chosen = choices.iter().find(|(name, _)| self.text(key).is_none_or(|text| text == *name));
        chosen.map(|(_, value)| *value).ok_or_else(|| {
            let names: Vec<&str> = choices.iter().map(|(name, _)| *name).collect();
            format!(
                "{key}={} is not supported; use one of {}",
                self.text(key).unwrap_or_default().escape_debug(),
                names.join(", ")
            )
        })
    }

    /// The file that an option names, or else its usual one in the home folder, if it is there.
    pub(super) fn file(&self, key: &str, usual: &str) -> Option<PathBuf> {
        self.text(key)
            .map(PathBuf::from)
            .or_else(|| std::env::home_dir().map(|home| home.join(usual)).filter(|path| path.exists()))
    }

    pub(super) fn hosts(&self) -> Result<Vec<Host>, String> {
        let [names, addresses, ports] = ["host", "hostaddr", "port"]
            .map(|key| self.text(key).map_or(Vec::new(), |list| list.split(',').collect()));
        let count = names.len().max(addresses.len()).max(1);
        if [&names, &addresses].iter().any(|list| ![0, count].contains(&list.len()))
            || ![0, 1, count].contains(&ports.len())
        {
            return Err("host, hostaddr and port must list as many as each other".to_owned());
        }
        let host = |index: usize| {
            let [name, address, port] =
                [names.get(index), addresses.get(index), ports.get(index).or(ports.first())]
                    .map(|it| it.copied().filter(|it| !it.is_empty()));
            let usual = || {
                if std::path::Path::new("/var/run/postgresql").is_dir() {
                    "/var/run/postgresql"
                } else if cfg!(unix) {
                    "/tmp"
                } else {
                    "localhost"
                }
            };
            Ok(Host {
                name: name.or(address).unwrap_or_else(usual).to_owned(),
                address: address.map(str::parse).transpose().map_err(|_| "hostaddr must be an IP address")?,
                port: port
                    .map_or(Ok(5432), str::parse)
                    .map_err(|_| format!("{MALFORMED}: a port is no number"))?,
            })
        };
        (0..count).map(host).collect()
    }

    /// The password file is read each time, so that a password can be changed while the server runs.
    pub(super) fn password(&self, host: &Host, user: &str) -> Option<String> {
        if let Some(password) = self.text("password") {
            return Some(password.to_owned());
        }
        let path = self.file("passfile", ".pgpass")?;
        #[cfg(unix)]
        if std::os::unix::fs::MetadataExt::mode(&path.metadata().ok()?) & 0o077 != 0 {
            tracing::warn!(
                ?path,
                "the password file is ignored, since others may read it; give it the mode 0600"
            );
            return None;
        }
        let name =
            if ["/var/run/postgresql", "/tmp"].contains(&&*host.name) { "localhost" } else { &host.name };
        let wanted = [name, &host.port.to_string(), self.text("dbname").unwrap_or(user), user];
        String::from_utf8_lossy(&std::fs::read(path).ok()?).lines().find_map(|line| password_in(line, wanted))
    }
}

fn pairs(url: &str) -> Option<Vec<(String, String)>> {
    let rest = url.strip_prefix("postgres://").or(url.strip_prefix("postgresql://"))?;
    // Unlike libpq, released servers take a password with a slash in it, if no query comes before the `@`.
    let has_user = |(before, _): &(&str, &str)| {
        before.split_once('/').is_none_or(|(_, after)| !after.contains('?'))
            && before.split_once('?').is_none_or(|(_, after)| !after.contains('='))
    };
    let (user, rest) = rest.split_once('@').filter(has_user).unwrap_or(("", rest));
    let (user, password) = user.split_once(':').unwrap_or((user, ""));
    let (rest, query) = rest.split_once('?').unwrap_or((rest, ""));
    let (hosts, database) = rest.split_once('/').unwrap_or((rest, ""));
    let hosts = hosts.split(',').map(|host| match host.strip_prefix('[') {
        Some(rest) => rest
            .split_once(']')
            .and_then(|(name, port)| Some((name, port.strip_prefix(':').or(port.is_empty().then_some(""))?))),
        None => Some(host.split_once(':').unwrap_or((host, ""))),
    });
    let (names, ports): (Vec<&str>, Vec<&str>) = hosts.collect::<Option<_>>()?;
    let names = names.join(",");
    let ports = ports.join(",");
    let parts =
        [("user", user), ("password", password), ("host", &names), ("port", &ports), ("dbname", database)];
    let parts = parts.into_iter().filter(|(_, value)| value.bytes().any(|byte| byte != b',')).map(Some);
    let options = query.split('&').filter(|option| !option.is_empty()).map(|option| option.split_once('='));
    let decode = |text| percent_decode_str(text).decode_utf8().ok().map(String::from);
    parts.chain(options).map(|pair| decode(pair?.0).zip(decode(pair?.1))).collect()
}

/// A line is `host:port:database:user:password`, with `*` for any and a backslash to escape.
fn password_in(line: &str, wanted: [&str; 4]) -> Option<String> {
    let mut fields = vec![(String::new(), false)];
    let mut characters = line.chars();
    while let Some(character) = characters.next() {
        let (text, is_escaped) = fields.last_mut()?;
        match character {
            ':' => fields.push(Default::default()),
            '\\' => {
                text.push(characters.next().unwrap_or('\\'));
                *is_escaped = true;
            }
            other => text.push(other),
        }
    }
    let fits = fields
        .iter()
        .zip(wanted)
        .all(|((text, is_escaped), wanted)| text == wanted || (text == "*" && !is_escaped));
    fields.into_iter().nth(4).filter(|_| fits && !line.starts_with('#')).map(|(password, _)| password)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn options_override_the_url_and_variables_fill_in() {
        let variable = |name: &str| matches!(name, "PGUSER" | "PGDATABASE").then(|| "env".to_owned());
        let settings =
            Settings::read("postgresql://:a+b%40/c@[::1]:1,h/db?port=7&application_name=x%20y", variable)
                .unwrap();
        let hosts: Vec<_> =
            settings.hosts().unwrap().into_iter().map(|host| (host.name, host.port)).collect();
        assert_eq!(hosts, [("::1".to_owned(), 7), ("h".to_owned(), 7)]);
        assert_eq!(
            ["user", "password", "dbname", "application_name"].map(|key| settings.text(key).unwrap()),
            ["env", "a+b@/c", "db", "x y"]
        );
        assert_eq!(
            Settings::read("postgres://h/db?user=ana@corp", variable).unwrap().text("user"),
            Some("ana@corp")
        );
    }
}
