//! Sound cards, for receivers and the beacon alike: finding one by name, and agreeing on its format.

#[cfg(all(feature = "audio", target_os = "linux"))]
mod alsa;
#[cfg(feature = "audio")]
mod device;
#[cfg(feature = "audio")]
mod names;

#[cfg(feature = "audio")]
pub(crate) use self::device::{CardDirection, best_config, explain, find, is_fatal, pause_after, usable_cards};
#[cfg(feature = "audio")]
pub(crate) use self::names::Pcm;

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
    if let Some(id) = device::id_of(name, CardDirection::Capture) {
        return id;
    }
    name.to_lowercase()
}

/// Whether a name for playing and one for recording may mean the same card, and so the same radio.
pub(crate) fn is_one_card(playback: &str, capture: &str) -> bool {
    #[cfg(feature = "audio")]
    if let Some((a, b)) =
        device::id_of(playback, CardDirection::Playback).zip(device::id_of(capture, CardDirection::Capture))
        && names::hardware_of(&a).unwrap_or(&a) == names::hardware_of(&b).unwrap_or(&b)
    {
        return true;
    }
    let (playback, capture) = (playback.to_lowercase(), capture.to_lowercase());
    playback.contains(&capture) || capture.contains(&playback)
}
