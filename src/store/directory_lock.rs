//! One instance for each data directory.

use std::fs::{self, File, TryLockError};
use std::path::{Path, PathBuf};

use super::StoreError;
use super::paths::FileId;

const LOCK_FILE: &str = "bandskim.lock";

/// Keeps a second instance out of a data directory for as long as it lives.
pub(crate) struct DirectoryLock {
    directory: PathBuf,
    id: Option<FileId>,
    _file: File,
}

impl DirectoryLock {
    /// Creates the directory if need be.
    pub fn acquire(directory: &Path) -> Result<Self, StoreError> {
        let unusable = |cause| StoreError::Directory { path: directory.to_owned(), cause };
        let path = directory.join(LOCK_FILE);
        fs::create_dir_all(directory).map_err(unusable)?;
        // One that a command has made under sudo can only be read, which is enough to lock it.
        let file = File::create(&path).or_else(|cause| match cause.kind() {
            std::io::ErrorKind::PermissionDenied if is_writable(directory) => File::open(&path),
            _ => Err(cause),
        });
        let file = file.map_err(unusable)?;
        match file.try_lock() {
            Ok(()) => Ok(Self { directory: directory.to_owned(), id: FileId::of(&path), _file: file }),
            Err(TryLockError::WouldBlock) => Err(StoreError::InUse(directory.to_owned())),
            Err(TryLockError::Error(cause)) => Err(unusable(cause)),
        }
    }

    /// Takes the lock again if its file has gone.
    pub fn renew(&mut self) -> Result<(), StoreError> {
        if FileId::of(&self.directory.join(LOCK_FILE)) != self.id {
            *self = Self::acquire(&self.directory)?;
        }
        Ok(())
    }
}

fn is_writable(directory: &Path) -> bool {
    rustix::fs::access(directory, rustix::fs::Access::WRITE_OK).is_ok()
}
