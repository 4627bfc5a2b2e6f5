//! Chromium, driven through chromedriver.

use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};

use serde_json::{Value, json};

use crate::support::http;
use crate::support::process::Running;

pub const ENTER: &str = "\u{e007}";

pub struct Browser {
    session: String,
    _driver: Running,
    _profile: tempfile::TempDir,
}

impl Browser {
    pub fn start() -> Self {
        let mut driver = Running(
            Command::new("chromedriver")
                .arg("--port=0")
                .stdout(Stdio::piped())
                .stderr(Stdio::null())
                .spawn()
                .unwrap(),
        );
        let mut lines = BufReader::new(driver.0.stdout.take().unwrap()).lines().map_while(Result::ok);
        let port = lines
            .find_map(|line| {
                Some(line.split_once("successfully on port ")?.1.trim_end_matches('.').to_owned())
            })
            .unwrap();
        std::thread::spawn(move || lines.count());
        let profile = tempfile::tempdir().unwrap();
        let flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-component-update --disable-sync --window-size=1280,900";
        let mut args: Vec<String> = flags
            .split(' ')
            .map(String::from)
            .chain([format!("--user-data-dir={}", profile.path().display())])
            .collect();
        args.push("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1".to_owned());
        args.extend(rustix::process::geteuid().is_root().then(|| "--no-sandbox".to_owned()));
        let wanted = json!({"goog:chromeOptions": {"args": args}, "goog:loggingPrefs": {"browser": "ALL"}, "timeouts": {"implicit": 30_000}});
        let url = format!("http://127.0.0.1:{port}/session");
        let reply = http::post_json(&url, &json!({"capabilities": {"alwaysMatch": wanted}})).json();
        let session =
            format!("{url}/{}", reply["value"]["sessionId"].as_str().unwrap_or_else(|| panic!("{reply}")));
        Self { session, _driver: driver, _profile: profile }
    }

    fn send(&self, path: &str, body: Value) -> Result<Value, Value> {
        let reply = http::post_json(&format!("{}/{path}", self.session), &body);
        let value = reply.json()["value"].take();
        if reply.status == 200 { Ok(value) } else { Err(value) }
    }

    pub fn open(&self, url: &str) {
        self.send("url", json!({"url": url})).unwrap();
    }

    pub fn script(&self, script: &str) -> Value {
        self.send("execute/sync", json!({"script": script, "args": []})).unwrap()
    }

    /// Waits for an element, and acts on it. A live region may be replaced in between, so it tries again.
    #[track_caller]
    fn act(&self, xpath: &str, action: &str, body: Value) {
        let mut last = Value::Null;
        for _ in 0..5 {
            let found = self.send("element", json!({"using": "xpath", "value": xpath}));
            let found = found.unwrap_or_else(|error| {
                panic!("{xpath}: {}\n{}", error["message"], self.script("return document.body.innerText"))
            });
            let id = found.as_object().unwrap().values().next().unwrap().as_str().unwrap();
            match if action.is_empty() {
                Ok(Value::Null)
            } else {
                self.send(&format!("element/{id}/{action}"), body.clone())
            } {
                Ok(_) => return,
                Err(error) => last = error,
            }
        }
        panic!("{xpath}: {last}");
    }

    #[track_caller]
    pub fn wait_for(&self, xpath: &str) {
        self.act(xpath, "", Value::Null);
    }

    #[track_caller]
    pub fn see(&self, text: &str) {
        self.wait_for(&format!("//main[contains(normalize-space(), {})]", literal(text)));
    }

    /// Clicks the first link, button or fold with this text or label.
    #[track_caller]
    pub fn click(&self, text: &str) {
        let text = literal(text);
        self.act(&format!("//*[self::a or self::button or self::summary or self::option][normalize-space() = {text} or @aria-label = {text}]"), "click", json!({}));
    }

    #[track_caller]
    pub fn click_at(&self, xpath: &str) {
        self.act(xpath, "click", json!({}));
    }

    /// Types into the last field of this name, since a picker's chips come before its input.
    #[track_caller]
    pub fn fill(&self, name: &str, text: &str) {
        self.type_at(
            &format!(
                "(//*[self::input or self::textarea][@name = '{name}' and not(@type = 'hidden')])[last()]"
            ),
            text,
        );
    }

    #[track_caller]
    pub fn type_at(&self, xpath: &str, text: &str) {
        self.act(xpath, "value", json!({"text": text}));
    }

    /// Script errors, and anything that the content security policy blocked.
    pub fn complaints(&self) -> Vec<Value> {
        let entries = self.send("se/log", json!({"type": "browser"})).unwrap();
        entries
            .as_array()
            .unwrap()
            .iter()
            .filter(|entry| entry["source"] != "network" && entry["level"] == "SEVERE")
            .cloned()
            .collect()
    }
}

impl Drop for Browser {
    fn drop(&mut self) {
        http::request("DELETE", &self.session, &[], "");
    }
}

pub fn literal(text: &str) -> String {
    format!("concat('{}', '')", text.replace('\'', "', \"'\", '"))
}
