//! The servers under test, and the faults.

use std::time::Duration;

use fastrand::Rng;
use rustix::process::Signal;

use crate::support::nginx::Nginx;
use crate::support::postgres::Database;
use crate::support::process::Server;
use crate::support::proxy::Proxy;
use crate::traffic::Traffic;

/// The validator reads the whole history back.
const RETENTION: &str = "--keep-revisions 100000000 --keep-mib 100000";
/// Of the servers that do not have the data to themselves.
pub const MAX_STALENESS: Duration = Duration::from_secs(3);

#[derive(Clone, Copy, Debug)]
pub enum Fault {
    KillFirstServer,
    KillAnyServer,
    KillDuringLargeWrite,
    CutLink,
    CutLinkInMessage,
    SilenceLink,
    RestartDatabase,
    /// Kills the primary and promotes the synchronous standby. After that, it restarts the database.
    FailOver,
    /// Promotes the standby, and leaves the primary reachable and read-only. After that, it restarts the database.
    SwitchOver,
    HoldLock,
    FreezeServer,
}

pub struct Cluster {
    pub servers: Vec<Server>,
    /// What clients use, one for each server.
    pub links: Vec<Proxy>,
    /// The first servers take writes; any others are followers.
    pub writable: usize,
    /// If there are any, clients reach the links through them.
    fronts: Vec<Nginx>,
    /// The primary first.
    databases: Vec<Database>,
    retired: Option<Database>,
}

impl Cluster {
    pub async fn sled() -> Self {
        let leader = Server::start(RETENTION);
        let link = Proxy::start(&leader.url).await;
        let follower = Server::start(&format!("--follow {} --max-staleness {MAX_STALENESS:?}", link.url));
        Self {
            links: vec![link, Proxy::start(&follower.url).await],
            servers: vec![leader, follower],
            writable: 1,
            fronts: Vec::new(),
            databases: Vec::new(),
            retired: None,
        }
    }

    pub async fn postgres() -> Self {
        let mut primary = Database::new();
        let standby = primary.add_synchronous_standby();
        let url = primary.url_before(&standby);
        let servers: Vec<Server> = (0..3)
            .map(|_| Server::start(&format!("--store {url} {RETENTION} --max-staleness {MAX_STALENESS:?}")))
            .collect();
        let mut links = Vec::new();
        for server in &servers {
            links.push(Proxy::start(&server.url).await);
        }
        Self {
            servers,
            links,
            writable: 3,
            fronts: Vec::new(),
            databases: vec![primary, standby],
            retired: None,
        }
    }

    /// The last server then gets no writes, so that nothing but its own looking tells it of a switchover.
    pub fn behind_nginx(self) -> Self {
        let front = |link: &Proxy| Nginx::grpc(&link.url, "grpc_read_timeout 2s; client_max_body_size 0;");
        Self { fronts: self.links.iter().map(front).collect(), writable: 2, ..self }
    }

    /// The first `count` links, starting from one of them.
    pub fn client_config(&self, first: usize, count: usize) -> gacl_client::Config {
        let url = |index: usize| &**self.fronts.get(index).map_or(&self.links[index].url, |front| &front.url);
        let urls: Vec<&str> = (0..count).map(|offset| url((first + offset) % count)).collect();
        gacl_client::Config::new(urls.join(",")).silence_timeout(Duration::from_millis(1500))
    }

    pub async fn inflict(&mut self, fault: Fault, random: &mut Rng, traffic: &Traffic) {
        let any = random.usize(..self.servers.len());
        match fault {
            Fault::KillFirstServer => self.restart(0),
            Fault::KillAnyServer => self.restart(any),
            Fault::KillDuringLargeWrite => {
                // The moment is the fault's own parameter: anywhere from the upload to the reply.
                let usual = traffic.large_write().await.unwrap();
                let write = traffic.large_write();
                tokio::time::sleep(usual.mul_f64(random.f64())).await;
                self.restart(0);
                write.await.unwrap();
            }
            Fault::CutLink => self.links[any].cut(),
            Fault::CutLinkInMessage => self.links[any].cut_after(random.usize(..5000)),
            Fault::SilenceLink => self.links[any].silence(),
            Fault::FailOver if self.databases.len() > 1 => {
                self.databases.remove(0).kill();
                self.databases[0].promote();
            }
            Fault::SwitchOver if self.databases.len() > 1 => {
                self.retired.insert(self.databases.remove(0)).set("default_transaction_read_only", "on");
                self.databases[0].promote();
            }
            Fault::RestartDatabase | Fault::FailOver | Fault::SwitchOver => {
                self.databases[0].restart_with(&[])
            }
            // How long is the fault's own parameter.
            Fault::HoldLock => {
                let _holder = self.databases[0].hold_write_lock();
                tokio::time::sleep(MAX_STALENESS.mul_f64(1.0 + random.f64())).await;
            }
            Fault::FreezeServer => {
                let process = self.servers[any].process.as_ref().unwrap();
                process.signal(Signal::STOP);
                tokio::time::sleep(MAX_STALENESS.mul_f64(2.0 * random.f64())).await;
                traffic.acknowledgements(20).await;
                process.signal(Signal::CONT);
            }
        }
    }

    fn restart(&mut self, server: usize) {
        self.servers[server].kill();
        self.servers[server].resume();
    }
}
