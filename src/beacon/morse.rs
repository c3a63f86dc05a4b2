//! A call sign in Morse code.

#[rustfmt::skip]
const CODES: [(char, &str); 37] = [
    ('A', ".-"), ('B', "-..."), ('C', "-.-."), ('D', "-.."), ('E', "."), ('F', "..-."), ('G', "--."), ('H', "...."),
    ('I', ".."), ('J', ".---"), ('K', "-.-"), ('L', ".-.."), ('M', "--"), ('N', "-."), ('O', "---"), ('P', ".--."),
    ('Q', "--.-"), ('R', ".-."), ('S', "..."), ('T', "-"), ('U', "..-"), ('V', "...-"), ('W', ".--"), ('X', "-..-"),
    ('Y', "-.--"), ('Z', "--.."), ('0', "-----"), ('1', ".----"), ('2', "..---"), ('3', "...--"), ('4', "....-"),
    ('5', "....."), ('6', "-...."), ('7', "--..."), ('8', "---.."), ('9', "----."), ('/', "-..-."),
];

/// The length of a dot at one word a minute, by the standard word PARIS.
const DOT_AT_ONE_WPM_S: f64 = 1.2;

#[derive(Clone, Debug)]
pub(super) struct Morse {
    /// The silence before each mark, and the mark, in dots.
    elements: Vec<(u8, u8)>,
    dot_s: f64,
}

impl Morse {
    /// It begins with the pause that parts two words.
    pub fn new(call: &str, wpm: u32) -> Self {
        let codes = call.chars().filter_map(|letter| CODES.iter().find(|known| known.0 == letter));
        let mut elements = Vec::new();
        for (_, code) in codes {
            let first_pause = if elements.is_empty() { 7 } else { 3 };
            let pauses = [first_pause].into_iter().chain(std::iter::repeat(1));
            elements.extend(pauses.zip(code.chars().map(|mark| if mark == '.' { 1 } else { 3 })));
        }
        Self { elements, dot_s: DOT_AT_ONE_WPM_S / f64::from(wpm) }
    }

    /// The length of each pause, and of the mark that follows it.
    pub fn elements_s(&self) -> impl Iterator<Item = (f64, f64)> {
        self.elements.iter().map(|&(pause, mark)| (f64::from(pause) * self.dot_s, f64::from(mark) * self.dot_s))
    }

    pub fn duration_s(&self) -> f64 {
        self.elements_s().map(|(pause_s, mark_s)| pause_s + mark_s).sum()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_standard_word_sets_the_speed() {
        assert!((Morse::new("PARIS", 20).duration_s() - 3.0).abs() < 1e-9);
    }
}
