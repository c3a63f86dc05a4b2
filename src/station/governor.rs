//! Chooses the depth of each decode so that the machine keeps up, and puts spare time to use.

use std::collections::HashMap;

use crate::decode::Depth;
use crate::modes::ChannelId;

/// The usual cost of each depth. An error here only makes the governor alternate between two depths.
const COSTS: [(Depth, f64); 3] = [(Depth::Deep, 4.0), (Depth::Normal, 1.0), (Depth::Fast, 0.4)];
/// The usual depth is kept while it would fill less than this share of the threads' time.
const MAX_LOAD: f64 = 0.85;
/// A greater depth is taken only below this, to leave the machine cool and free for other work.
const SPARE_LOAD: f64 = 0.4;
/// A slot that has waited this share of its period gets no extra depth, and after the second share the least.
const LATE: (f64, f64) = (0.2, 0.6);
/// The weight of the latest slot in a channel's cost.
const SMOOTHING: f64 = 0.3;

struct Demand {
    /// Seconds for a slot at the normal depth.
    cost_s: f64,
    last_seen_s: f64,
}

pub(super) struct Governor {
    usual: Depth,
    deepest: Depth,
    threads: f64,
    channels: HashMap<ChannelId, Demand>,
}

impl Governor {
    pub fn new(usual: Depth, deepens: bool, threads: usize) -> Self {
        let deepest = if deepens { Depth::Deep } else { usual };
        Self { usual, deepest, threads: threads as f64, channels: HashMap::new() }
    }

    /// The share of the threads' time that all channels would take at a depth.
    pub fn load(&self, depth: Depth) -> f64 {
        let normal: f64 = self.channels.iter().map(|(channel, demand)| demand.cost_s / channel.mode.period_s()).sum();
        normal * cost(depth) / self.threads
    }

    /// The depth for a channel's slot that has been in the queue for `waited_s`.
    pub fn depth(&self, channel: &ChannelId, waited_s: f64) -> Depth {
        let waited = waited_s / channel.mode.period_s();
        let is_affordable = |&depth: &Depth| match depth > self.usual {
            true => self.channels.contains_key(channel) && waited < LATE.0 && self.load(depth) < SPARE_LOAD,
            false => waited < LATE.1 && self.load(depth) < MAX_LOAD,
        };
        COSTS
            .iter()
            .map(|&(depth, _)| depth)
            .filter(|&depth| depth <= self.deepest)
            .find(is_affordable)
            .unwrap_or(Depth::Fast)
    }

    /// Learns that a slot took `spent_s`, by a clock that now reads `now_s`.
    pub fn record(&mut self, channel: ChannelId, depth: Depth, spent_s: f64, now_s: f64) {
        let cost_s = spent_s / cost(depth);
        let demand = self.channels.entry(channel).or_insert(Demand { cost_s, last_seen_s: now_s });
        *demand = Demand { cost_s: demand.cost_s + SMOOTHING * (cost_s - demand.cost_s), last_seen_s: now_s };
        // A receiver that has failed or changed band no longer counts.
        self.channels.retain(|channel, demand| now_s - demand.last_seen_s < 3.0 * channel.mode.period_s());
    }
}

fn cost(depth: Depth) -> f64 {
    COSTS.iter().find(|(known, _)| *known == depth).map_or(1.0, |(_, cost)| *cost)
}

#[cfg(test)]
mod tests {
    use super::*;

    use crate::modes::Mode;

    fn ft8(dial_hz: u64) -> ChannelId {
        ChannelId { mode: Mode::FT8, receiver: "hf".into(), dial_hz: Some(dial_hz) }
    }

    /// The depth that ten FT8 channels settle at on one thread, if a normal slot takes `cost_s`.
    fn settled(governor: &mut Governor, cost_s: f64) -> Depth {
        for slot in 0..200 {
            let channel = ft8(slot % 10);
            let depth = governor.depth(&channel, 0.0);
            governor.record(channel, depth, cost_s * cost(depth), 1.5 * slot as f64);
        }
        governor.depth(&ft8(0), 0.0)
    }

    #[test]
    fn the_depth_follows_the_load_down_and_up_again() {
        let mut governor = Governor::new(Depth::Normal, true, 1);
        assert_eq!(governor.depth(&ft8(0), 0.0), Depth::Normal, "nothing is known yet");
        let depths = [0.05, 0.5, 2.0, 0.5, 0.05].map(|cost_s| settled(&mut governor, cost_s));
        assert_eq!(depths, [Depth::Deep, Depth::Normal, Depth::Fast, Depth::Normal, Depth::Deep]);
        assert_eq!([5.0, 10.0].map(|waited_s| governor.depth(&ft8(0), waited_s)), [Depth::Normal, Depth::Fast]);
    }

    #[test]
    fn deepening_can_be_turned_off() {
        assert_eq!(settled(&mut Governor::new(Depth::Normal, false, 1), 0.01), Depth::Normal);
    }
}
