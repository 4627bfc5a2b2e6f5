//! Just enough of an HTTP/1.1 client.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;

pub struct Reply {
    pub status: u16,
    headers: Vec<String>,
    pub body: String,
}

impl Reply {
    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers
            .iter()
            .filter_map(|line| line.split_once(':'))
            .find(|(key, _)| key.eq_ignore_ascii_case(name))
            .map(|(_, value)| value.trim())
    }

    pub fn json(&self) -> serde_json::Value {
        serde_json::from_str(&self.body).unwrap_or_else(|_| panic!("{}: {}", self.status, self.body))
    }
}

/// Each header is a whole line, such as `x-request-id: 7`.
pub fn request(method: &str, url: &str, headers: &[&str], body: &str) -> Reply {
    let (host, path) = url.trim_start_matches("http://").split_once('/').unwrap();
    let mut lines = vec![format!("{method} /{path} HTTP/1.1"), format!("content-length: {}", body.len())];
    lines
        .extend((!headers.iter().any(|header| header.starts_with("host:"))).then(|| format!("host: {host}")));
    lines.extend(headers.iter().map(|header| (*header).to_owned()));
    let mut stream = TcpStream::connect(host).unwrap();
    stream.set_read_timeout(Some(std::time::Duration::from_secs(120))).unwrap();
    stream.write_all(format!("{}\r\n\r\n{body}", lines.join("\r\n")).as_bytes()).unwrap();
    let mut reader = BufReader::new(stream);
    let headers: Vec<String> =
        reader.by_ref().lines().map(Result::unwrap).take_while(|line| !line.is_empty()).collect();
    let mut reply = Reply { status: headers[0][9..12].parse().unwrap(), headers, body: String::new() };
    reader
        .take(reply.header("content-length").unwrap().parse().unwrap())
        .read_to_string(&mut reply.body)
        .unwrap();
    reply
}

pub fn get(url: &str) -> Reply {
    request("GET", url, &[], "")
}

pub fn post_json(url: &str, body: &serde_json::Value) -> Reply {
    request("POST", url, &["content-type: application/json"], &body.to_string())
}
