//! More connections than there are descriptors.

use std::io::{Read, Write};
use std::net::TcpStream;

use gacl_client::{Config, Replica};

use crate::support::process::{SHIP, Server};
use crate::support::waiting::{PATIENCE, assert_says, soon, until};
use crate::support::{certificates, http};

fn cramped() -> (Server, [String; 2]) {
    let mut server = Server::unstarted(&format!("--policy '{SHIP}' --tokens tokens"));
    let tokens = ["one", "two"].map(|name| {
        server.run(&format!("token add {name} --scopes admin --tokens tokens")).ok().trim().to_owned()
    });
    server.wrapper = ["sh", "-c", "ulimit -n 200; exec \"$0\" \"$@\""].map(String::from).into();
    server.url = "127.0.0.1:0".into();
    server.resume();
    (server, tokens)
}

fn open(url: &str, sent: &[u8]) -> TcpStream {
    let mut stream = TcpStream::connect(url.split_once("//").unwrap().1).unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    stream.write_all(sent).unwrap();
    stream
}

#[tokio::test]
async fn silent_connections_keep_nobody_out_and_no_removed_token_in() {
    let (server, [one, two]) = cramped();
    let replica = soon(Replica::connect(Config::new(&server.url).token(&two))).await.unwrap();
    let _crowd: Vec<TcpStream> =
        (0..240).map(|index| open([&server.url, &server.http][index % 2], b"")).collect();
    server.run("token remove one --tokens tokens").ok();
    until(async || {
        server.run(&format!("realm get --token {one}")).err.contains("the token is not known").then_some(())
    })
    .await;
    server.run(&format!("subject add x --token {two}")).ok();
    assert_eq!(http::get(&format!("{}/readyz", server.http)).status, 200);
    soon(replica.wait_for(2)).await.unwrap();
    assert_says(&server.log(), "as many connections as the limit on open files allows");
    assert!(!server.log().contains("cannot"), "{}", server.log());
}

#[test]
fn one_token_cannot_keep_all_the_connections() {
    let (server, [one, two]) = cramped();
    let request =
        format!("GET /console/default/position HTTP/1.1\r\nhost: x\r\nauthorization: Bearer {one}\r\n\r\n");
    let answered = |mut stream: TcpStream| stream.read_exact(&mut [0]).map(|()| stream).unwrap();
    let _crowd: Vec<TcpStream> = (0..200).map(|_| answered(open(&server.http, request.as_bytes()))).collect();
    server.run(&format!("subject add x --token {two}")).ok();
}

#[test]
fn a_connection_without_a_whole_first_request_is_closed_and_an_idle_one_is_not() {
    let (mut plain, mut tls) =
        (Server::unstarted(""), Server::unstarted("--tls-cert server.pem --tls-key server.key"));
    certificates::write_into(tls.folder.path());
    for server in [&mut plain, &mut tls] {
        server.url = "127.0.0.1:0".into();
        server.resume();
    }
    let health = b"GET /healthz HTTP/1.1\r\nhost: localhost\r\n\r\n";
    let mut idle = open(&plain.http, health);
    let unfinished = [
        open(&plain.url, b""),
        open(&plain.url, b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n\0\0\0\x04\0\0\0\0\0"),
        open(&plain.http, b"GET /healthz HT"),
        open(
            &plain.http,
            b"POST /access/v1/evaluation HTTP/1.1\r\nhost: localhost\r\ncontent-length: 9\r\n\r\n{",
        ),
        open(&tls.url, b"\x16\x03"),
        open(&tls.http, b""),
    ];
    for mut stream in unfinished {
        // Shorter than any other timeout of the server's.
        stream.set_read_timeout(Some(std::time::Duration::from_secs(18))).unwrap();
        stream.read_to_end(&mut Vec::new()).unwrap();
    }
    idle.write_all(b"GET /healthz HTTP/1.1\r\nhost: localhost\r\nconnection: close\r\n\r\n").unwrap();
    assert_eq!(std::io::read_to_string(idle).unwrap().matches("200 OK").count(), 2);
}
