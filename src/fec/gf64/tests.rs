use super::field::times_power;
use super::qra::{Q65, QRA64};
use super::*;

fn message(length: usize, rng: &mut fastrand::Rng) -> Vec<u8> {
    (0..length).map(|_| rng.u8(..VALUES as u8)).collect()
}

/// What an energy detector makes of `word` on a fading path, at `snr` for each symbol.
fn received(word: &Codeword, snr: f32, rng: &mut fastrand::Rng) -> Vec<SymbolProbs> {
    let mut symbol = |sent: u8| {
        let mean = |value: usize| if value == usize::from(sent) { 1.0 + snr } else { 1.0 };
        let energies: SymbolProbs = std::array::from_fn(|value| -(1.0 - rng.f32()).ln() * mean(value));
        let odds = energies.map(|energy| (energy * snr / (1.0 + snr)).min(9.0).exp());
        let total: f32 = odds.iter().sum();
        odds.map(|odds| odds / total)
    };
    word.iter().map(|&sent| symbol(sent)).collect()
}

#[test]
fn reed_solomon_words_have_the_generator_s_roots() {
    let mut rng = fastrand::Rng::with_seed(1);
    for _ in 0..50 {
        let sent = message(reed_solomon::MESSAGE_SYMBOLS, &mut rng);
        let word = reed_solomon::encode(&sent);
        assert_eq!(word[..sent.len()], sent);
        for root in 3..=53 {
            assert_eq!(word.iter().enumerate().fold(0, |sum, (i, &symbol)| sum ^ times_power(symbol, i * root)), 0);
        }
    }
}

/// At this SNR fewer than half of the symbols are right, far beyond what algebraic decoding corrects.
#[test]
fn every_code_is_decoded_from_mostly_wrong_symbols() {
    const SNR: f32 = 3.6;
    // Those of the deepest search.
    const ROUNDS: usize = 20;
    const GUESSES: usize = 60;
    let mut rng = fastrand::Rng::with_seed(2);
    let mut found = [0; 3];
    for _ in 0..30 {
        let word = reed_solomon::encode(&message(reed_solomon::MESSAGE_SYMBOLS, &mut rng));
        let mut is_found = false;
        reed_solomon::decode(&received(&word, SNR, &mut rng), 20_000, &mut |offered| {
            is_found |= *offered == word;
            is_found
        });
        found[0] += usize::from(is_found);
        for (code, found) in [&Q65, &QRA64].into_iter().zip(&mut found[1..]) {
            let word = code.encode(&message(code.message_symbols, &mut rng));
            belief::decode(code, &received(&word, SNR, &mut rng), ROUNDS, GUESSES, &mut |offered| {
                *found += usize::from(*offered == word);
                *offered == word
            });
        }
    }
    assert!(found.iter().all(|&count| count >= 25), "{found:?}");
}
