//! The files of a database.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

/// The suffixes of SQLite's write-ahead log and of its index.
pub(super) const COMPANIONS: [&str; 2] = ["-wal", "-shm"];

/// Device and inode, which tell a file from another of the same name.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct FileId(u64, u64);

impl FileId {
    pub fn of(path: &Path) -> Option<Self> {
        fs::metadata(path).ok().map(|metadata| Self(metadata.dev(), metadata.ino()))
    }
}

pub(super) fn with_suffix(path: &Path, suffix: &str) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(suffix);
    name.into()
}
