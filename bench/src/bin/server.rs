//! The server under test, with the allocator of the `gacl` binary. It prints its URL, and ends with its input.

use gacl_server::{Config, Server, Source};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let place = std::env::args().nth(1).ok_or("expected a folder or a URL")?;
    let mut config = Config::new(if place.contains("://") {
        Source::Postgres(place)
    } else {
        Source::Folder(place.into())
    });
    config.listen = "127.0.0.1:0".into();
    config.tokens = std::env::var_os("GACL_TOKENS").map(Into::into);
    let server = Server::start(config).await?;
    println!("{}", server.url());
    std::io::read_to_string(std::io::stdin())?;
    Ok(())
}
