//! Connections, before any request on them is read.
//!
//! A [`listener::Listener`] accepts them over TCP or a Unix socket, for gRPC and HTTP alike. `tls` keeps the
//! certificates current. Every connection holds a slot of the one [`limiter::Limiter`], so that the server
//! never runs out of file descriptors, and idle strangers cannot crowd out callers with a token.

pub(crate) mod limiter;
pub(crate) mod listener;
pub(crate) mod tls;
