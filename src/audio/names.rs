//! Which card a name means. A guess might be another radio's, so a name that fits two is refused.

use anyhow::{Result, bail};

use crate::plumbing::text::listed;

/// A PCM that ALSA lists.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Pcm {
    /// Such as `plughw:CARD=CODEC,DEV=0`, or a name from ALSA's config.
    pub id: String,
    /// Such as `USB Audio CODEC, USB Audio`.
    pub label: String,
}

impl Pcm {
    fn hardware(&self) -> Option<&str> {
        hardware_of(&self.id)
    }
}

/// The id or the number of the card that a PCM's id names, if it names any.
pub(super) fn hardware_of(id: &str) -> Option<&str> {
    id.split_once("CARD=")?.1.split(',').next()
}

/// The PCMs worth choosing among: one way to each device of each card, then those of ALSA's config.
pub(super) fn choices(all: &[Pcm]) -> Vec<&Pcm> {
    let converting = || all.iter().filter(|card| card.id.starts_with("plughw:"));
    // Numbers change with the order in which cards are found, so ids are preferred.
    let has_id = |card: &&Pcm| card.hardware().is_some_and(|hardware| hardware.parse::<u32>().is_err());
    let uses_ids = converting().any(|card| has_id(&card));
    let configured = all.iter().filter(|card| card.hardware().is_none() && card.id != "null");
    converting().filter(|card| has_id(card) == uses_ids).chain(configured).collect()
}

/// The one card that has this id or name, else the one that has it in its id or name.
pub(super) fn resolve<'a>(name: &str, all: &'a [Pcm]) -> Result<Option<&'a Pcm>> {
    let wanted = name.trim().to_lowercase();
    let is = |text: &str| text.to_lowercase() == wanted;
    let holds = |text: &str| text.to_lowercase().contains(&wanted);
    let choices = choices(all);
    let fitting = |fits: &dyn Fn(&Pcm) -> bool| {
        let mut cards: Vec<&Pcm> = choices.iter().copied().filter(|card| fits(card)).collect();
        // The name of a card stands for its first device.
        cards.dedup_by(|a, b| a.hardware().is_some() && a.hardware() == b.hardware());
        cards
    };
    let labelled = fitting(&|card| card.hardware().is_some() && holds(&card.label));
    let tiers = [
        all.iter().filter(|card| is(&card.id)).take(1).collect(),
        // ALSA makes an id from the card's name, and gives the plain one to whichever of two it finds first.
        fitting(&|card| labelled.len() < 2 && card.hardware().is_some_and(is)),
        fitting(&|card| card.label.split(", ").next().is_some_and(is)),
        labelled,
        fitting(&|card| card.hardware().map_or(holds(&card.id) || holds(&card.label), holds)),
    ];
    match tiers.into_iter().find(|cards| !cards.is_empty()).unwrap_or_default()[..] {
        [] => Ok(None),
        [card] => Ok(Some(card)),
        ref cards => {
            let ids = listed(cards.iter().map(|card| format!("{:?}", card.id)));
            bail!("{} cards go by that name; choose one by its id: {ids}", cards.len())
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn resolved(name: &str, radios: usize) -> String {
        let mut all = vec![("pipewire".to_owned(), "PipeWire Sound Server")];
        let codec = "USB Audio CODEC, USB Audio";
        let hardware =
            [("PCH", 0, "HDA Intel, Analog"), ("PCH", 2, "HDA Intel, Alt"), ("CODEC", 0, codec), ("CODEC_1", 0, codec)];
        for (number, (id, device, label)) in hardware.into_iter().take(2 + radios).enumerate() {
            all.extend(["hw", "plughw", "dsnoop"].map(|way| (format!("{way}:CARD={id},DEV={device}"), label)));
            all.push((format!("plughw:CARD={},DEV={device}", number.saturating_sub(1)), label));
        }
        let all: Vec<_> = all.into_iter().map(|(id, label)| Pcm { id, label: label.to_owned() }).collect();
        resolve(name, &all).map_or_else(|error| error.to_string(), |card| card.map_or("", |card| &card.id).to_owned())
    }

    #[test]
    fn a_name_that_fits_one_card_finds_it() {
        for name in ["USB Audio CODEC", "codec", "USB", "plughw:CARD=CODEC,DEV=0"] {
            assert_eq!(resolved(name, 1), "plughw:CARD=CODEC,DEV=0");
        }
        assert_eq!(resolved("HDA Intel", 2), "plughw:CARD=PCH,DEV=0");
        assert_eq!(resolved("Pipe", 2), "pipewire");
        assert_eq!(resolved("IC-7300", 2), "");
    }

    #[test]
    fn two_cards_of_one_name_are_told_apart_only_by_their_ids() {
        for name in ["USB Audio CODEC", "CODEC", "usb audio"] {
            assert!(resolved(name, 2).ends_with(r#"id: "plughw:CARD=CODEC,DEV=0", "plughw:CARD=CODEC_1,DEV=0""#));
        }
        assert_eq!(resolved("CODEC_1", 2), "plughw:CARD=CODEC_1,DEV=0");
        assert_eq!(resolved("dsnoop:CARD=CODEC,DEV=0", 2), "dsnoop:CARD=CODEC,DEV=0");
    }
}
