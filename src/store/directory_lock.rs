//! One instance for each data directory.

use std::fs::{self, File, TryLockError};
use std::path::Path;

use super::StoreError;

const LOCK_FILE: &str = "bandskim.lock";

/// Keeps a second instance out of a data directory for as long as it lives.
pub(crate) struct DirectoryLock {
    _file: File,
}

impl DirectoryLock {
    /// Creates the directory if need be.
    pub fn acquire(directory: &Path) -> Result<Self, StoreError> {
        let unusable = |cause| StoreError::Directory { path: directory.to_owned(), cause };
        fs::create_dir_all(directory).map_err(unusable)?;
        let file = File::create(directory.join(LOCK_FILE)).map_err(unusable)?;
        match file.try_lock() {
            Ok(()) => Ok(Self { _file: file }),
            Err(TryLockError::WouldBlock) => Err(StoreError::InUse(directory.to_owned())),
            Err(TryLockError::Error(cause)) => Err(unusable(cause)),
        }
    }
}
