//! Sound cards, for receivers and the beacon alike: finding one by name, and agreeing on its format.

#[cfg(all(feature = "audio", target_os = "linux"))]
mod alsa;
#[cfg(feature = "audio")]
mod device;
#[cfg(feature = "audio")]
mod names;

#[cfg(feature = "audio")]
pub(crate) use self::device::{Direction, best_config, explain, find, is_fatal, pause_after, usable_cards};
#[cfg(feature = "audio")]
pub(crate) use self::names::Card;

/// Nearly every card runs at this rate by itself, and resampling elsewhere is often crude.
pub(crate) const USUAL_RATE_HZ: u32 = 48_000;

/// Must be called before the program has a second thread.
pub(crate) fn prepare() {
    #[cfg(all(feature = "audio", target_os = "linux"))]
    alsa::list_every_pcm();
}

/// The id of the recording card that a name stands for now, else the name.
pub(crate) fn identity(name: &str) -> String {
    #[cfg(feature = "audio")]
    if let Some(id) = device::id_of(name, Direction::Capture) {
        return id;
    }
    name.to_lowercase()
}
