//! The `gacl` command.

#[macro_use]
mod output;

mod commands;
mod import;
mod logging;
mod options;
mod progress;
mod source;

use std::pin::Pin;
use std::process::ExitCode;

use clap::Parser;

use crate::commands::Command;
use crate::options::Global;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// An authorization server: may this subject do this action on this resource?
///
/// Exits with 0 for success or allow, 1 for deny or a failed test, and 2 for an error.
#[derive(Parser)]
#[command(name = "gacl", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    global: Global,
}

fn main() -> ExitCode {
    let Cli { command, global } = Cli::parse();
    quiet_sled();
    let outcome = tokio::runtime::Runtime::new().map_err(anyhow::Error::from).and_then(|runtime| {
        // Behind `dyn`, the commands are compiled once, and not for each of the ways that `block_on` can poll.
        let run: Pin<Box<dyn Future<Output = _>>> = Box::pin(command.run(&global));
        let outcome = runtime.block_on(run);
        runtime.shutdown_background();
        outcome.and_then(|code| Ok(output::flush().map(|()| code)?))
    });
    outcome.unwrap_or_else(|error| {
        let _ = output::flush();
        output::report(&error);
        ExitCode::from(2)
    })
}

/// sled panics on some damaged files. That is caught, and reported as the damage that it is.
fn quiet_sled() {
    let report = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| match panic.location() {
        Some(place) if place.file().contains("sled-0.") => {
            tracing::error!(cause = panic.payload().downcast_ref::<String>(), "sled gave up");
        }
        _ => report(panic),
    }));
}
