//! Looking at a store or a backup without changing it, and saving what is sound.

use std::path::Path;

use gacl_engine::Policy;
use gacl_proto::backup_file;
use serde::Serialize;

use crate::StartError;
use crate::realm::{State, backup};
use crate::store::{Head, Postgres, Sled, Store, StoreError, replay};

/// What a data folder, a database or a backup was found to hold.
#[derive(Default, Serialize)]
#[non_exhaustive]
pub struct Verification {
    /// The realms of which some revision is sound.
    pub realms: Vec<SoundRealm>,
    /// What is damaged, and what is lost by it.
    pub faults: Vec<String>,
    /// False for a store of format 1, which shows only that it can be read.
    pub has_digests: bool,
}

/// The newest revision of a realm that could be read.
#[derive(Serialize)]
#[non_exhaustive]
pub struct SoundRealm {
    /// Its name.
    pub name: String,
    /// That revision.
    pub revision: u64,
    #[serde(skip)]
    state: State,
}

impl Verification {
    /// Reads all of a data folder, a backup file, or a database given by its URL. This needs tokio's
    /// multi-threaded runtime. It fails only if there is nothing to look at.
    pub async fn of(place: &str) -> Result<Self, StartError> {
        let owned = place.to_owned();
        let runtime = tokio::runtime::Handle::current();
        let look = tokio::task::spawn_blocking(move || {
            let mut found = Self::default();
            let path = Path::new(&owned);
            let looked = if owned.contains("://") {
                Postgres::connect(&owned, runtime).and_then(|store| found.look_at_database(&store))
            } else if path.is_dir() {
                found.look_at_folder(path)
            } else {
                std::fs::read(path)
                    .map(|bytes| found.look_at_backup(&bytes))
                    .map_err(|error| StoreError::Unavailable(error.to_string()))
            };
            match looked {
                Err(StoreError::Damaged(cause)) => {
                    found.faults.push(format!("{cause}; no realm can be read"));
                }
                looked => looked?,
            }
            found.realms.sort_by(|left, right| left.name.cmp(&right.name));
            Ok::<_, StoreError>(found)
        });
        let unreadable = |panic| match StoreError::of_panic(panic) {
            StoreError::Damaged(cause) => {
                Ok(Self { faults: vec![format!("{cause}; no realm can be read")], ..Self::default() })
            }
            error => Err(error),
        };
        let place = if place.contains("://") { "the database" } else { place };
        look.await
            .unwrap_or_else(unreadable)
            .map_err(|error| StartError(format!("cannot verify {place}: {error}")))
    }

    /// Writes the sound realms as a backup.
    pub fn save(&self, path: &Path) -> std::io::Result<()> {
        let mut file = backup_file::Writer::create(path, &[], backup_file::BACKUP)?;
        for (index, SoundRealm { name, state, .. }) in self.realms.iter().enumerate() {
            let parts =
                gacl_proto::backup_parts(name, &state.policy, state.tag, index + 1 == self.realms.len());
            for part in parts {
                file.push(&part)?;
            }
        }
        file.finish()
    }

    fn keep(&mut self, name: &str, state: State) {
        self.realms.push(SoundRealm { name: name.to_owned(), revision: state.policy.revision(), state });
    }

    fn look_at_folder(&mut self, path: &Path) -> Result<(), StoreError> {
        let copy = tempfile::tempdir().map_err(|error| StoreError::Unavailable(error.to_string()))?;
        let (store, loss, is_format_1) = Sled::open_copy(path, copy.path())?;
        self.faults.extend(loss.map(|loss| format!("{}; any realm may lack its last writes", loss.cause())));
        let looked = self.look_at_store(&store);
        self.has_digests &= !is_format_1;
        looked
    }

    fn look_at_database(&mut self, store: &Postgres) -> Result<(), StoreError> {
        let Some(realms) = store.realms_of_format_1()? else { return self.look_at_store(store) };
        for (head, policy) in realms {
            self.look_at_realm(store, &head, policy)?;
        }
        Ok(())
    }

    fn look_at_store(&mut self, store: &dyn Store) -> Result<(), StoreError> {
        let catalog = store.catalog()?;
        self.has_digests = true;
        self.faults.extend(catalog.verify().err().map(|error| error.cause().to_owned()));
        for head in catalog.realms() {
            self.look_at_realm(store, head, replay::load(store, head))?;
        }
        Ok(())
    }

    fn look_at_realm(
        &mut self,
        store: &dyn Store,
        head: &Head,
        loaded: Result<Policy, StoreError>,
    ) -> Result<(), StoreError> {
        let name = &head.name;
        match loaded {
            Ok(policy) => {
                if let Err(fault) = read_history(store, head) {
                    self.faults.push(format!("realm {name:?}: {}; only history is lost", fault.cause()));
                }
                self.keep(name, State { policy, tag: head.tag });
            }
            Err(StoreError::Damaged(cause)) => {
                let salvaged = replay::salvage(store, head);
                let last = head.revision;
                let lost = match salvaged.as_ref().map(|(policy, _)| policy.revision() + 1) {
                    Some(first) if first < last => format!("revisions {first} to {last} are lost"),
                    Some(first) if first == last => format!("revision {last} is lost"),
                    Some(_) => "nothing shows that this is its last revision".to_owned(),
                    None => "all of it is lost".to_owned(),
                };
                self.faults.push(format!("realm {name:?}: {cause}; {lost}"));
                if let Some((policy, tag)) = salvaged {
                    self.keep(name, State { policy, tag });
                }
            }
            Err(error) => return Err(error),
        }
        Ok(())
    }

    fn look_at_backup(&mut self, bytes: &[u8]) {
        let damage = backup_file::read(bytes, backup_file::BACKUP).err();
        let mut realms = Vec::new();
        let mut is_whole = false;
        for part in backup_file::read_unchecked(bytes, backup_file::BACKUP).map_while(Result::ok) {
            is_whole = part.is_last;
            if backup::gather(&mut realms, part)
                .map_err(|it| self.faults.push(it.message().to_owned()))
                .is_err()
                || is_whole
            {
                break;
            }
        }
        // A backup of format 1 has only its checksum, which proves as much while it holds.
        self.has_digests = true;
        let rest = if is_whole { "" } else { "; any realms after those named here are lost" };
        self.faults.extend(damage.as_ref().map(|damage| format!("{damage}{rest}")));
        for realm in realms {
            let name = realm.realm.clone();
            let is_proven = damage.is_none() || realm.digest.is_some();
            match backup::rebuild(realm) {
                Ok(state) if is_proven => self.keep(&name, state),
                Ok(_) => self
                    .faults
                    .push(format!("realm {name:?}: it has no digest to prove it; all of it is lost")),
                Err(error) => {
                    self.faults.push(format!("realm {name:?}: {}; all of it is lost", error.message()));
                }
            }
        }
    }
}

/// Reads every entry that the head says the journal holds. A head of format 1 does not say where that starts.
fn read_history(store: &dyn Store, head: &Head) -> Result<(), StoreError> {
    let mut next = head.oldest;
    if next == 0 {
        let Some(first) = store.entries(head.id, 0..=head.revision)?.into_iter().next() else {
            return Ok(());
        };
        next = first.header.revision;
    }
    let missing =
        |revision| StoreError::damaged(format_args!("revision {revision} is missing from the journal"));
    while next <= head.revision {
        let entries = store.entries(head.id, next..=head.revision)?;
        if entries.is_empty() {
            return Err(missing(next));
        }
        for entry in entries {
            if entry.header.revision != next {
                return Err(missing(next));
            }
            entry.clone().with_changes(store)?;
            entry.into_undo(store)?;
            next += 1;
        }
    }
    Ok(())
}
