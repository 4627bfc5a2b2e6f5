//! Looking at a store or a backup without changing it, and saving what is sound.

use std::path::Path;

use gacl_client::framed::{self, FramedWriter};
use serde::Serialize;

use crate::realm::State;
use crate::store::{Head, Postgres, Sled, Store, StoreError, replay};
use crate::{StartError, backup};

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
        let (owned, runtime) = (place.to_owned(), tokio::runtime::Handle::current());
        let look = tokio::task::spawn_blocking(move || {
            let (mut found, path) = (Self::default(), Path::new(&owned));
            let looked = if owned.contains("://") {
                Postgres::connect(&owned, runtime).and_then(|store| found.look_at_store(&store))
            } else if path.is_dir() {
                found.look_at_folder(path)
            } else {
                std::fs::read(path)
                    .map(|bytes| found.look_at_backup(&bytes))
                    .map_err(|error| StoreError::Unavailable(error.to_string()))
            };
            match looked {
                Err(StoreError::Damaged(cause)) => {
                    found.faults.push(format!("{cause}; no realm can be read"))
                }
                looked => looked?,
            }
            found.realms.sort_by(|left, right| left.name.cmp(&right.name));
            Ok::<_, StoreError>(found)
        });
        let unreadable = |_| {
            Ok(Self {
                faults: vec!["sled cannot read its files; no realm can be read".into()],
                ..Self::default()
            })
        };
        let place = if place.contains("://") { "the database" } else { place };
        look.await
            .unwrap_or_else(unreadable)
            .map_err(|error| StartError(format!("cannot verify {place}: {error}")))
    }

    /// Writes the sound realms as a backup.
    pub fn save(&self, path: &Path) -> std::io::Result<()> {
        let mut file = FramedWriter::create(path, &[], framed::BACKUP)?;
        for (index, SoundRealm { name, state, .. }) in self.realms.iter().enumerate() {
            let mut parts =
                gacl_proto::backup_parts(name, &state.policy, state.tag, index + 1 == self.realms.len());
            parts.try_for_each(|part| file.push(&part))?;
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

    fn look_at_store(&mut self, store: &dyn Store) -> Result<(), StoreError> {
        let catalog = store.catalog()?;
        self.has_digests = !catalog.is_format_1();
        self.faults.extend(catalog.verify().err().map(|error| error.cause().to_owned()));
        for head in catalog.realms() {
            let (name, last) = (&head.name, head.revision);
            let loaded = match replay::load(store, head) {
                Ok(loaded) => {
                    let fault = read_history(store, head).err();
                    self.faults.extend(
                        fault.map(|it| format!("realm {name:?}: {}; only history is lost", it.cause())),
                    );
                    Some(loaded)
                }
                Err(StoreError::Damaged(cause)) => {
                    let salvaged = replay::salvage(store, head);
                    let lost = match salvaged.as_ref().map(|(policy, _)| policy.revision() + 1) {
                        Some(first) if first < last => format!("revisions {first} to {last} are lost"),
                        Some(first) if first == last => format!("revision {last} is lost"),
                        Some(_) => "nothing shows that this is its last revision".to_owned(),
                        None => "all of it is lost".to_owned(),
                    };
                    self.faults.push(format!("realm {name:?}: {cause}; {lost}"));
                    salvaged
                }
                Err(error) => return Err(error),
            };
            loaded.into_iter().for_each(|(policy, tag)| self.keep(name, State { policy, tag }));
        }
        Ok(())
    }

    fn look_at_backup(&mut self, bytes: &[u8]) {
        let damage = framed::read(bytes, framed::BACKUP).err();
        let (mut realms, mut is_whole) = (Vec::new(), false);
        for part in framed::read_unchecked(bytes, framed::BACKUP).map_while(Result::ok) {
            is_whole = part.is_last;
            if backup::gather(&mut realms, part)
                .map_err(|it| self.faults.push(it.message().to_owned()))
                .is_err()
                || is_whole
            {
                break;
            }
        }
        // The first release's backups have only their checksum, which proves as much while it holds.
        self.has_digests = true;
        let rest = if is_whole { "" } else { "; any realms after those named here are lost" };
        self.faults.extend(damage.as_ref().map(|damage| format!("{damage}{rest}")));
        for realm in realms {
            let (name, is_proven) = (realm.realm.clone(), damage.is_none() || realm.digest.is_some());
            match backup::rebuild(realm) {
                Ok(state) if is_proven => self.keep(&name, state),
                Ok(_) => self
                    .faults
                    .push(format!("realm {name:?}: it has no digest to prove it; all of it is lost")),
                Err(status) => {
                    self.faults.push(format!("realm {name:?}: {}; all of it is lost", status.message()))
                }
            }
        }
    }
}

fn read_history(store: &dyn Store, head: &Head) -> Result<(), StoreError> {
    let mut next = if head.oldest == 0 { None } else { Some(head.oldest) };
    while next.is_none_or(|next| next <= head.revision) {
        let entries = store.entries(head.id, next.unwrap_or(0)..=head.revision)?;
        let Some(first) = next.or(entries.first().map(|entry| entry.header.revision)) else { break };
        let mut entries =
            entries.into_iter().map(Some).chain(std::iter::repeat_n(None, 1)).zip(first..).peekable();
        while let Some((entry, revision)) =
            entries.next_if(|(entry, revision)| entry.is_some() || *revision == first)
        {
            let entry = entry.filter(|entry| entry.header.revision == revision);
            let entry = entry.ok_or_else(|| {
                StoreError::damaged(format_args!("revision {revision} is missing from the journal"))
            })?;
            entry.clone().with_changes(store).and_then(|_| entry.into_undo(store))?;
            next = Some(revision + 1);
        }
    }
    Ok(())
}
