//! Which receivers share a radio, and the opening of it for all of them.

use anyhow::{Context, Result, ensure};
use chrono::Utc;

use super::plan::ReceiverPlan;
use super::setup::Setup;
use crate::dsp::format::RATES_HZ;
use crate::radio::{Breakdown, Caveat, Profile, Radio, Source, Started};
use crate::units::{rate_text, unix_s};

pub(crate) struct RadioPlan {
    pub source: Source,
    /// The receivers of each of its channels that is used.
    pub streams: Vec<Vec<ReceiverPlan>>,
}

/// A stream as it was started.
pub(crate) struct Running {
    pub setup: Setup,
    pub started: Started,
    /// The turn's number since 1970, and its index in the plans.
    pub number: i64,
    pub turn: usize,
}

/// A radio, with the outcome for each of its streams: one that is set up wrongly does not disturb the others.
pub(crate) struct Opened {
    pub radio: Box<dyn Radio>,
    pub streams: Vec<Result<Running>>,
}

impl RadioPlan {
    pub fn gather(plans: impl IntoIterator<Item = ReceiverPlan>) -> Vec<Self> {
        let mut radios: Vec<(Option<String>, Self)> = Vec::new();
        for plan in plans {
            let identity = plan.source.identity();
            let Some((_, radio)) = radios.iter_mut().find(|(known, _)| known.is_some() && *known == identity) else {
                radios.push((identity, Self { source: plan.source.clone(), streams: vec![vec![plan]] }));
                continue;
            };
            match radio.streams.iter_mut().find(|plans| plans[0].settings.channel == plan.settings.channel) {
                Some(plans) => plans.push(plan),
                None => radio.streams.push(vec![plan]),
            }
        }
        radios.into_iter().map(|(_, radio)| radio).collect()
    }

    fn set_up(&self, profile_of: impl Fn(usize) -> Result<Profile>) -> Vec<Result<Setup>> {
        let channel = |plans: &[ReceiverPlan]| plans[0].settings.channel;
        let mut setups: Vec<_> =
            self.streams.iter().map(|plans| Setup::new(plans, profile_of(channel(plans))?)).collect();
        let first = setups.iter().flatten().find(|setup| channel(&setup.plans) == 0).cloned();
        for outcome in &mut setups {
            if let Ok(setup) = outcome
                && setup.profile.shares_its_tuning()
                && channel(&setup.plans) > 0
                && let Err(error) = setup.follow(first.as_ref())
            {
                *outcome = Err(error);
            }
        }
        setups
    }

    /// Its streams as they should come out, without touching the radio.
    pub fn expect(&self) -> Vec<Result<Running>> {
        let start = |setup: Result<Setup>| {
            let setup = setup?;
            let started = setup.expected(0);
            Running::new(setup, started, 0, 0)
        };
        self.set_up(|_| self.source.expected_profile()).into_iter().map(start).collect()
    }

    pub fn open(&self) -> Result<Opened> {
        let mut radio = self.source.open()?;
        let schedule = |setup: Setup| {
            let number = (unix_s(Utc::now()) / setup.plans[0].turn_s).floor() as i64;
            (number, setup.plans[0].turn(number), setup)
        };
        let setups: Vec<_> =
            self.set_up(|channel| radio.profile(channel)).into_iter().map(|setup| setup.map(schedule)).collect();
        let requests: Vec<_> = setups.iter().flatten().map(|(_, turn, setup)| setup.requests[*turn].clone()).collect();
        let mut outcomes = if requests.is_empty() { Vec::new() } else { radio.start(&requests) }.into_iter();
        let mut streams = Vec::new();
        for setup in setups {
            let running = setup.and_then(|(number, turn, setup)| {
                Running::new(setup, outcomes.next().context("it has not started")??, number, turn)
            });
            match running.with_context(|| self.source.to_string()) {
                Err(error) if error.is::<Breakdown>() => return Err(error),
                running => streams.push(running),
            }
        }
        Ok(Opened { radio, streams })
    }
}

impl Running {
    fn new(mut setup: Setup, started: Started, number: i64, turn: usize) -> Result<Self> {
        let (asked_hz, given) = (setup.requests[turn].rate_hz, rate_text(started.rate_hz));
        ensure!(RATES_HZ.contains(&started.rate_hz), "it reports a rate of {given}");
        if (started.rate_hz / asked_hz - 1.0).abs() > 1e-3 {
            setup
                .caveats
                .push(Caveat::Note(format!("asked for {}, but the radio runs at {given}", rate_text(asked_hz))));
        }
        setup.settle(turn, &started)?;
        Ok(Self { setup, started, number, turn })
    }

    pub fn channel(&self) -> usize {
        self.setup.plans[0].settings.channel
    }
}
