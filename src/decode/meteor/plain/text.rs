//! From the evidence for each character to a line of text.

use crate::dsp::stats::argmax;
use crate::modes::scheme::text::{MAX_CHARACTERS, TextFsk};

/// How much better a repeating text must explain a ping than any text does, in nats. There are 27 periods to try.
const REPEAT_MARGIN: f32 = 5.0;
/// Characters at either end of a fragment are dropped while they are less likely than this.
const MIN_END_PROB: f32 = 0.7;
/// A fragment shorter than this says nothing.
const MIN_FRAGMENT: usize = 4;

pub(super) struct PingText {
    pub line: String,
    /// The mean chance of its characters.
    pub quality: f32,
    /// Whether it is one whole repetition, and not a fragment.
    pub is_whole: bool,
}

/// A character and the chance that it is right.
type Guess = (char, f32);

impl PingText {
    /// `heard` has, for each character sent, the evidence for each of the alphabet's.
    pub fn read(text_fsk: &TextFsk, heard: &[Vec<f32>]) -> Option<Self> {
        let fit = |places: &[Vec<f32>]| places.iter().map(|nats| log_mean_exp(nats)).sum::<f32>();
        let periods = (2..=MAX_CHARACTERS.min(heard.len() - 1)).step_by(text_fsk.characters_per_group());
        let folds = periods.map(|period| folded(heard, period)).map(|fold| (fit(&fold), fold));
        let best = folds.max_by(|a, b| a.0.total_cmp(&b.0)).filter(|(nats, _)| *nats > fit(heard) + REPEAT_MARGIN);

        let alphabet = text_fsk.characters();
        let guess = |nats: &Vec<f32>| {
            let (best, max) = argmax(nats.iter().copied());
            (alphabet[best].0, (max - log_mean_exp(nats)).exp() / nats.len() as f32)
        };
        let guesses = match &best {
            Some((_, fold)) => from_its_beginning(fold.iter().map(guess).collect()),
            None => surest_part(&heard.iter().map(guess).collect::<Vec<_>>())?,
        };
        let line = guesses.iter().map(|guess| guess.0).collect::<String>().trim().to_owned();
        let quality = guesses.iter().map(|guess| guess.1).sum::<f32>() / guesses.len() as f32;
        (!line.is_empty()).then_some(Self { line, quality: quality.min(1.0), is_whole: best.is_some() })
    }

    /// Whether `other` is a piece of this text, or of its repetitions.
    pub fn includes(&self, other: &Self) -> bool {
        let words = |text: &Self| text.line.split_whitespace().collect::<Vec<_>>().join(" ");
        let copies = if self.is_whole { 2 + other.line.len() / self.line.len() } else { 1 };
        (words(self) + " ").repeat(copies).contains(&words(other))
    }
}

pub(super) fn log_mean_exp(nats: &[f32]) -> f32 {
    let (_, max) = argmax(nats.iter().copied());
    max + (nats.iter().map(|nats| (nats - max).exp()).sum::<f32>() / nats.len() as f32).ln()
}

fn folded(heard: &[Vec<f32>], period: usize) -> Vec<Vec<f32>> {
    let mut sums = heard[..period].to_vec();
    for (place, nats) in heard.iter().enumerate().skip(period) {
        sums[place % period].iter_mut().zip(nats).for_each(|(sum, nats)| *sum += nats);
    }
    sums
}

/// Nothing marks where a text begins. This takes a CQ, or else a word after two spaces, or else the first word heard.
fn from_its_beginning(mut cycle: Vec<Guess>) -> Vec<Guess> {
    let length = cycle.len();
    let reads = |place: usize, text: &str| text.chars().zip(place..).all(|(wanted, at)| cycle[at % length].0 == wanted);
    let word_after = |gap: &str, word: &str| {
        (0..length)
            .find(|&place| cycle[place].0 != ' ' && reads(place + 2 * length - gap.len(), gap) && reads(place, word))
    };
    let first = word_after(" ", "CQ ").or_else(|| word_after("  ", "")).or_else(|| word_after(" ", ""));
    cycle.rotate_left(first.unwrap_or(0));
    cycle
}

/// The likeliest stretch that is no longer than a message, without doubtful ends.
fn surest_part(guesses: &[Guess]) -> Option<Vec<Guess>> {
    let stretches = || guesses.windows(guesses.len().min(MAX_CHARACTERS));
    let stretch = stretches().nth(argmax(stretches().map(|stretch| stretch.iter().map(|guess| guess.1).sum())).0)?;
    let is_sure = |guess: &Guess| guess.1 >= MIN_END_PROB;
    let part = &stretch[stretch.iter().position(is_sure)?..=stretch.iter().rposition(is_sure)?];
    (part.len() >= MIN_FRAGMENT).then(|| part.to_vec())
}
