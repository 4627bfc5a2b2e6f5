//! The servers under test, and the faults.

use std::time::Duration;

use fastrand::Rng;

use crate::support::postgres::Database;
use crate::support::process::Server;
use crate::support::proxy::Proxy;
use crate::traffic::Traffic;

/// The validator reads the whole history back.
const RETENTION: &str = "--keep-revisions 100000000 --keep-mib 100000";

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
}

pub struct Cluster {
    pub servers: Vec<Server>,
    /// What clients use, one for each server.
    pub links: Vec<Proxy>,
    /// The first servers take writes; any others are followers.
    pub writable: usize,
    /// The primary first.
    databases: Vec<Database>,
}

impl Cluster {
    pub async fn sled() -> Self {
        let leader = Server::start(RETENTION);
        let link = Proxy::start(&leader.url).await;
        let follower = Server::start(&format!("--follow {}", link.url));
        Self {
            links: vec![link, Proxy::start(&follower.url).await],
            servers: vec![leader, follower],
            writable: 1,
            databases: Vec::new(),
        }
    }

    pub async fn postgres() -> Self {
        let mut primary = Database::new();
        let standby = primary.add_synchronous_standby();
        let url = primary.url().replace("/postgres", &format!(",127.0.0.1:{}/postgres", standby.port));
        let servers: Vec<Server> =
            (0..3).map(|_| Server::start(&format!("--store {url} {RETENTION}"))).collect();
        let mut links = Vec::new();
        for server in &servers {
            links.push(Proxy::start(&server.url).await);
        }
        Self { servers, links, writable: 3, databases: vec![primary, standby] }
    }

    /// The first `count` links, starting from one of them.
    pub fn client_config(&self, first: usize, count: usize) -> gacl_client::Config {
        let urls: Vec<&str> = (0..count).map(|offset| &*self.links[(first + offset) % count].url).collect();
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
            Fault::RestartDatabase | Fault::FailOver => self.databases[0].restart_with(&[]),
        }
    }

    fn restart(&mut self, server: usize) {
        self.servers[server].kill();
        self.servers[server].resume();
    }
}
