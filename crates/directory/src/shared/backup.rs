//! All that came through the API, as a file that any deployment can restore.
//!
//! Version 1 is lines of text. The first is `mcptt backup 1`. Each record is its table, its key and its
//! content in hexadecimal, with tabs between. The last is `sha256` and the digest of all before it.
//! Nothing is sealed, since the deployment that restores it has a secret of its own.

use std::fmt::Write;

use bytes::Bytes;
use mcptt_cluster::store::{Records, digest_of};

use super::content::Content;
use super::replica::{Draft, Replica};
use super::{ChangeError, Tables};

/// The largest backup.
pub const MAX_BACKUP_BYTES: usize = 256 << 20;
const TITLE: &str = "mcptt backup ";
const VERSION: u32 = 1;
const CHECKSUM: &str = "sha256 ";

/// How many records of each kind a backup has.
#[derive(Debug, PartialEq, Eq)]
#[expect(missing_docs, reason = "the names say it")]
pub struct Inventory {
    pub groups: usize,
    pub users: usize,
    pub keys: usize,
    pub tokens: usize,
}

/// A backup that is whole, and of a version that this release reads.
pub struct Backup<'a> {
    /// Each one's table, key and content.
    records: Vec<[&'a str; 3]>,
}

impl<'a> Backup<'a> {
    /// Checks a file.
    pub fn open(file: &'a [u8]) -> Result<Self, ChangeError> {
        let refuse = |why: &str| ChangeError::Backup(why.into());
        let damaged = || refuse("the backup is damaged or cut short");
        let title = file.split(|byte| *byte == b'\n').next().unwrap_or_default();
        let version =
            str::from_utf8(title).ok().and_then(|it| it.strip_prefix(TITLE)?.trim().parse().ok());
        match version.ok_or_else(|| refuse("this is not a backup of mcptt's, or it is damaged"))? {
            VERSION => {}
            other => {
                return Err(refuse(&format!(
                    "the backup is of version {other}, and this release reads {VERSION}: restore it with a newer one"
                )));
            }
        }
        let text = str::from_utf8(file).map_err(|_| damaged())?;
        let (body, digest) = text.rsplit_once(CHECKSUM).ok_or_else(damaged)?;
        if digest.strip_suffix('\n') != Some(&digest_of(body.as_bytes())) {
            return Err(damaged());
        }
        let record = |line: &'a str| line.split('\t').collect::<Vec<_>>().try_into().ok();
        Ok(Self {
            records: body.lines().skip(1).map(record).collect::<Option<_>>().ok_or_else(damaged)?,
        })
    }

    /// What it holds.
    pub fn inventory(&self) -> Inventory {
        let count = |table| self.records.iter().filter(|[name, ..]| *name == table).count();
        Inventory {
            groups: count("groups"),
            users: count("users"),
            keys: count("keys"),
            tokens: count("tokens"),
        }
    }

    /// Its records for this replica, which has room for them.
    fn drafts<T: Content>(&self, replica: &Replica<T>) -> Result<Vec<Draft<T>>, ChangeError> {
        let records = || self.records.iter().filter(|[table, ..]| *table == T::TABLE.name());
        replica.check_room(records().map(|[_, key, _]| *key))?;
        let draft = |[_, key, digits]: &[&str; 3]| {
            let bad = |why| {
                ChangeError::Backup(format!(
                    "the backup's {} {key:.250?} cannot be read: {why}",
                    T::NOUN
                ))
            };
            let bytes = hex::decode(digits).map_err(|_| bad("it is not hexadecimal".into()))?;
            Ok(((*key).to_owned(), T::read(key, &bytes).map_err(bad)?, bytes.into()))
        };
        records().map(draft).collect()
    }
}

impl Tables {
    pub(crate) async fn backup(&mut self, store: &dyn Records) -> Result<Bytes, ChangeError> {
        self.sync(store).await?;
        let mut text = format!("{TITLE}{VERSION}\n");
        write(&self.groups, &mut text)?;
        write(&self.users, &mut text)?;
        write(&self.keys, &mut text)?;
        write(&self.tokens, &mut text)?;
        let digest = digest_of(text.as_bytes());
        Ok((text + CHECKSUM + &digest + "\n").into())
    }

    /// Adds a backup's records, in place of any with their keys. Nothing is written until all are read.
    pub(crate) async fn restore(
        &mut self,
        store: &dyn Records,
        file: Bytes,
    ) -> Result<Inventory, ChangeError> {
        let backup = Backup::open(&file)?;
        self.sync(store).await?;
        let (groups, users) = (backup.drafts(&self.groups)?, backup.drafts(&self.users)?);
        let (keys, tokens) = (backup.drafts(&self.keys)?, backup.drafts(&self.tokens)?);
        if groups.len() + users.len() + keys.len() + tokens.len() < backup.records.len() {
            return Err(ChangeError::Backup(
                "the backup has records of a kind that only a newer release reads".into(),
            ));
        }
        let mut others = self.state.users.read().stored.clone();
        users.iter().for_each(|(_, user, _)| others.remove(&user.id));
        for (id, user, _) in &users {
            others.check_names(user).map_err(|(field, why)| {
                ChangeError::Clash(field, format!("of {id} in the backup: {why}"))
            })?;
        }
        self.users.put_all(store, users).await?;
        self.keys.put_all(store, keys).await?;
        self.groups.put_all(store, groups).await?;
        self.tokens.put_all(store, tokens).await?;
        Ok(backup.inventory())
    }
}

fn write<T: Content>(replica: &Replica<T>, text: &mut String) -> Result<(), ChangeError> {
    for key in replica.keys() {
        if let Some(content) = replica.bytes(key)? {
            let _ = writeln!(text, "{}\t{key}\t{}", T::TABLE.name(), hex::encode(content));
        }
        // With room for the last line.
        if text.len() + 100 > MAX_BACKUP_BYTES {
            return Err(ChangeError::Full(MAX_BACKUP_BYTES, "backup byte"));
        }
    }
    Ok(())
}
