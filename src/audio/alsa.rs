//! Two things about ALSA that cpal does not pass on.

#![expect(unsafe_code, reason = "each use is explained where it stands")]

use std::ffi::{CStr, c_char, c_int, c_void};
use std::io::Write;
use std::os::fd::AsRawFd;

use rustix::fs::{MemfdFlags, memfd_create};

type Handler = extern "C" fn(*const c_char, c_int, *const c_char, c_int, *const c_char, *mut c_void);

// SAFETY: these are their signatures in alsa/error.h and alsa/conf.h. The first only stores the handler.
unsafe extern "C" {
    safe fn snd_lib_error_set_local(handler: Handler) -> Option<Handler>;
    safe fn snd_config_topdir() -> *const c_char;
}

/// Keeps ALSA from complaining, on the calling thread, of every sound server that is absent.
pub(super) fn hush() {
    extern "C" fn ignore(_: *const c_char, _: c_int, _: *const c_char, _: c_int, _: *const c_char, _: *mut c_void) {}
    snd_lib_error_set_local(ignore);
}

/// cpal opens only the PCMs that ALSA lists, and ALSA lists those without a `hint` only if its config says so. So a
/// file that says so is added to the config.
pub(super) fn list_every_pcm() {
    const VARIABLE: &str = "ALSA_CONFIG_PATH";
    const SHOW_ALL: &[u8] = b"defaults.namehint.!showall on\ndefaults.namehint.!extended on\n";
    let Ok(mut file) = memfd_create("alsa.conf", MemfdFlags::CLOEXEC).map(std::fs::File::from) else { return };
    // By its number, so that the path also holds for the programs that this one starts.
    let Ok(own) = std::fs::canonicalize("/proc/self") else { return };
    if file.write_all(SHOW_ALL).is_err() {
        return;
    }
    let mut paths = std::env::var_os(VARIABLE).filter(|paths| !paths.is_empty()).unwrap_or_else(|| {
        // SAFETY: it points to a string that lives as long as the library.
        format!("{}/alsa.conf", unsafe { CStr::from_ptr(snd_config_topdir()) }.to_string_lossy()).into()
    });
    paths.push(format!(":{}/fd/{}", own.display(), file.as_raw_fd()));
    std::mem::forget(file);
    // SAFETY: there is no other thread yet that could read the environment.
    unsafe { std::env::set_var(VARIABLE, paths) };
}
