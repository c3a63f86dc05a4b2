//! Which receivers share a radio, and the opening of it for all of them.

use anyhow::{Context, Result, anyhow, ensure};
use chrono::Utc;

use super::plan::ReceiverPlan;
use super::setup::Setup;
use crate::dsp::format::RATES_HZ;
use crate::plumbing::units::{rate_text, unix_s};
use crate::radio::{Breakdown, Caveat, Profile, Radio, Source, Started};
use crate::receiver::{OpenRadio, Tuner, Tuning, listen_briefly};

/// A radio is retuned this long before it must have settled. Every mode has been silent for a second by then.
const RETUNE_MARGIN_S: f64 = 0.1;
/// Jitter in the stamps, up to this, must not bring back the dwell that has just ended.
const MAX_JITTER_S: f64 = 3.0;

pub(crate) struct RadioPlan {
    pub source: Source,
    /// The receivers of each of its channels that is used.
    pub streams: Vec<Vec<ReceiverPlan>>,
}

/// A stream as it was started.
pub(crate) struct TunedStream {
    pub setup: Setup,
    pub started: Started,
    /// The dwell's number since 1970, and its index in the plans.
    pub number: i64,
    pub dwell: usize,
}

impl RadioPlan {
    pub fn gather(plans: impl IntoIterator<Item = ReceiverPlan>) -> Vec<Self> {
        let mut radios: Vec<(Option<String>, Self)> = Vec::new();
        for plan in plans {
            let identity = plan.source.identity();
            let is_its_radio =
                |(known, radio): &&mut (_, Self)| identity.is_some() && *known == identity && radio.suits(&plan);
            let Some((_, radio)) = radios.iter_mut().find(is_its_radio) else {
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

    /// A sound server may lead each opening of one name to another radio, which a different dial gives away.
    fn suits(&self, plan: &ReceiverPlan) -> bool {
        let wants = |plan: &ReceiverPlan| (plan.settings.dial_hz, plan.settings.sample_rate);
        let rivals =
            |other: &ReceiverPlan| other.settings.channel == plan.settings.channel && wants(other) != wants(plan);
        !matches!(self.source, Source::SoundCard(_)) || !self.streams.iter().flatten().any(rivals)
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
    pub fn expect(&self) -> Vec<Result<TunedStream>> {
        let start = |setup: Result<Setup>| {
            let setup = setup?;
            let started = setup.expected(0);
            TunedStream::new(setup, started, 0, 0)
        };
        self.set_up(|_| self.source.expected_profile()).into_iter().map(start).collect()
    }

    pub fn open(&self) -> Result<OpenRadio<TunedStream>> {
        let mut radio = self.source.open()?;
        let schedule = |setup: Setup| {
            let number = (unix_s(Utc::now()) / setup.plans[0].dwell_s).floor() as i64;
            (number, setup.plans[0].dwell(number), setup)
        };
        let setups: Vec<_> =
            self.set_up(|channel| radio.profile(channel)).into_iter().map(|setup| setup.map(schedule)).collect();
        let requests: Vec<_> =
            setups.iter().flatten().map(|(_, dwell, setup)| setup.requests[*dwell].clone()).collect();
        let mut outcomes = if requests.is_empty() { Vec::new() } else { radio.start(&requests) }.into_iter();
        let mut streams = Vec::new();
        for setup in setups {
            let stream = setup.and_then(|(number, dwell, setup)| {
                TunedStream::new(setup, outcomes.next().context("it has not started")??, number, dwell)
            });
            match stream.with_context(|| self.source.to_string()) {
                Err(error) if error.is::<Breakdown>() => return Err(error),
                stream => streams.push(stream),
            }
        }
        Ok(OpenRadio { radio, streams })
    }

    /// Its streams as they do come out, when it is opened as the station would open it.
    pub fn try_out(&self) -> Vec<Result<TunedStream>> {
        // What is read from a pipe would be lost to the station, and a recording has nothing to prove.
        let listens = self.source.is_tunable() || matches!(self.source, Source::SoundCard(_));
        let opened = self.open().and_then(|OpenRadio { mut radio, mut streams }| {
            for stream in streams.iter_mut().flatten().filter(|_| listens) {
                let caveat = listen_briefly(radio.as_mut(), stream, &self.source);
                stream.setup.caveats.extend(caveat.with_context(|| self.source.to_string())?);
            }
            Ok(streams)
        });
        opened.unwrap_or_else(|error| self.streams.iter().map(|_| Err(anyhow!("{error:#}"))).collect())
    }
}

impl TunedStream {
    fn new(mut setup: Setup, started: Started, number: i64, dwell: usize) -> Result<Self> {
        let (asked_hz, given) = (setup.requests[dwell].rate_hz, rate_text(started.rate_hz));
        ensure!(RATES_HZ.contains(&started.rate_hz), "it reports a rate of {given}");
        if (started.rate_hz / asked_hz - 1.0).abs() > 1e-3 {
            setup
                .caveats
                .push(Caveat::Note(format!("asked for {}, but the radio runs at {given}", rate_text(asked_hz))));
        }
        setup.settle(dwell, &started)?;
        Ok(Self { setup, started, number, dwell })
    }
}

impl Tuner for TunedStream {
    fn channel(&self) -> usize {
        self.setup.plans[0].settings.channel
    }

    fn started(&self) -> Started {
        self.started
    }

    fn caveats(&self) -> Vec<Caveat> {
        self.setup.caveats.clone()
    }

    fn tunings(&self) -> Vec<Tuning> {
        let tuning = |plan: &ReceiverPlan| Tuning {
            stream: self.setup.stream(self.dwell, &self.started),
            channels: plan.dwells[self.dwell].channels.clone(),
            is_one_of_several: plan.dwells.len() > 1,
        };
        self.setup.plans.iter().map(tuning).collect()
    }

    fn follow_schedule(&mut self, radio: &mut dyn Radio, unix_s: f64) -> Result<bool> {
        let plan = &self.setup.plans[0];
        let number = ((unix_s + self.started.settle_s + RETUNE_MARGIN_S) / plan.dwell_s).floor() as i64;
        let is_new = number > self.number || unix_s < self.number as f64 * plan.dwell_s - MAX_JITTER_S;
        if plan.dwells.len() == 1 || !is_new {
            return Ok(false);
        }
        self.number = number;
        if std::mem::replace(&mut self.dwell, plan.dwell(number)) == self.dwell {
            return Ok(false);
        }
        self.started.centre_hz = radio.retune(&self.setup.requests[self.dwell])?;
        self.setup.settle(self.dwell, &self.started).map(|()| true)
    }
}
