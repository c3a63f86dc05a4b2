//! Fits the receivers of one stream to what their radio can do: its rate, its filter, and a centre for each dwell.

use anyhow::{Context, Result, anyhow, bail, ensure};

use super::fit;
use super::plan::{Dwell, ReceiverPlan};
use crate::dsp::format::{Format, Layout, Sampling};
use crate::plumbing::text::listed;
use crate::plumbing::units::{Hz, rate_text};
use crate::radio::{Caveat, Controls, Profile, Request, Source, Started};
use crate::slot::{ChannelPlan, StreamSpec};

#[derive(Clone)]
pub(crate) struct Setup {
    /// Never empty. All have as many dwells as there are requests.
    pub plans: Vec<ReceiverPlan>,
    pub profile: Profile,
    pub requests: Vec<Request>,
    pub caveats: Vec<Caveat>,
}

impl Setup {
    pub fn new(plans: &[ReceiverPlan], profile: Profile) -> Result<Self> {
        let lead = &plans[0];
        let mut caveats = Vec::new();
        let controls = profile.vet(&lead.settings.controls(), &mut caveats)?;
        lead.settings.sample_rate.map_or(Ok(()), |Hz(rate_hz)| profile.check_rate(rate_hz))?;
        let mut fitter = Fitter { lead, profile: &profile, controls };
        let plans = plans.iter().map(|plan| fitter.within_reach(plan, &mut caveats)).collect::<Result<Vec<_>>>()?;
        check_sharing(&plans)?;

        let together = |dwell: usize| plans.iter().flat_map(|plan| plan.dwells[dwell].channels.clone()).collect();
        let dwells: Vec<Vec<ChannelPlan>> = (0..plans[0].dwells.len()).map(together).collect();
        let rate_hz = fitter.rate_hz(dwells.iter().map(Vec::as_slice));
        fitter.open_filter(&dwells, rate_hz, &mut caveats);
        let requests = dwells.iter().map(|channels| fitter.tunable(channels, rate_hz)).collect::<Result<_>>()?;
        Ok(Self { plans, profile, requests, caveats })
    }

    /// What a radio reports that does just as it is asked.
    pub fn expected(&self, dwell: usize) -> Started {
        let format = match (&self.plans[0].source, self.plans[0].sampling()) {
            (Source::Pipe { format, .. }, _) => *format,
            (_, Sampling::Real) => Format::native(Layout::MONO),
            (_, Sampling::Complex) => Format::native(Layout::Iq),
        };
        let Request { rate_hz, centre_hz, .. } = self.requests[dwell];
        Started { format, rate_hz, centre_hz, settle_s: 0.0 }
    }

    /// The stream of a radio that reports this, if its oscillator is right.
    pub fn stream(&self, dwell: usize, started: &Started) -> StreamSpec {
        let tuner_hz = started.centre_hz + self.profile.miss_hz(&self.requests[dwell]);
        let centre_hz = tuner_hz - self.plans[0].settings.converter_offset_hz.0;
        StreamSpec { rate_hz: started.rate_hz, sampling: started.format.sampling(), centre_hz }
    }

    /// Takes what the radio made of one dwell's request, and fails unless the channels of all dwells then fit.
    pub fn settle(&mut self, started_dwell: usize, started: &Started) -> Result<()> {
        for dwell in 0..self.requests.len() {
            let centre_hz = if dwell == started_dwell { started.centre_hz } else { self.requests[dwell].centre_hz };
            let stream = self.stream(dwell, &Started { centre_hz, ..*started });
            for plan in self.plans.iter_mut().filter(|plan| plan.settings.bands.is_all()) {
                plan.dwells[dwell].retain_held(stream)?;
            }
            let fits = self.plans.iter().try_for_each(|plan| fit::verify(&plan.dwells[dwell].channels, stream));
            match self.plans.len() {
                1 => fits?,
                _ => fits.context("its receivers share one stream")?,
            }
        }
        Ok(())
    }

    /// Makes do with the tuning of the radio's first channel, for a radio that has no other.
    pub fn follow(&mut self, first: Option<&Self>) -> Result<()> {
        const CURE: &str = "in dual-tuner mode its second tuner stays with the first, so its spots would be on the wrong \
                            band; use one receiver with mode=MA and one with mode=SL, both without `channel`";
        ensure!(self.requests.len() == 1 && first.is_none_or(|first| first.requests.len() == 1), CURE);
        if let Some(&Request { rate_hz, centre_hz, .. }) = first.map(|first| &first.requests[0]) {
            self.requests[0] = Request { rate_hz, centre_hz, ..self.requests[0].clone() };
        }
        self.settle(0, &self.expected(0)).map_err(|_| anyhow!(CURE))
    }
}

/// Receivers on one stream each get all of it, provided that they want the same of it.
fn check_sharing(plans: &[ReceiverPlan]) -> Result<()> {
    let lead = &plans[0];
    for other in &plans[1..] {
        let (a, b) = (&lead.settings, &other.settings);
        let quarrels = [
            ("gain, antenna or settings", a.controls() != b.controls()),
            ("sample_rate", a.sample_rate != b.sample_rate),
            ("center_hz or dial_hz", lead.fixed_centre_hz() != other.fixed_centre_hz()),
            ("converter_offset_hz", a.converter_offset_hz != b.converter_offset_hz),
            ("format or start_time", (a.format, &a.start_time) != (b.format, &b.start_time)),
        ];
        let cure = match quarrels.into_iter().find(|(_, differs)| *differs) {
            _ if lead.dwells.len() > 1 || other.dwells.len() > 1 => "neither can change bands".to_owned(),
            Some((keys, _)) => format!("they must agree on {keys}"),
            None => continue,
        };
        bail!("{:?} and {:?} share one stream, so {cure}; or make them one receiver", a.name, b.name);
    }
    Ok(())
}

struct Fitter<'a> {
    /// Any of the stream's receivers.
    lead: &'a ReceiverPlan,
    profile: &'a Profile,
    controls: Controls,
}

impl Fitter<'_> {
    fn offset_hz(&self) -> f64 {
        self.lead.settings.converter_offset_hz.0
    }

    /// The width that a rate passes, up to this share of it.
    fn usable_hz(&self, rate_hz: f64, share: f64) -> f64 {
        let filter_hz = self.profile.filter_hz(rate_hz).filter(|_| self.controls.bandwidth_hz.is_none());
        (share * rate_hz).min(filter_hz.unwrap_or(f64::INFINITY))
    }

    /// The user's, else the lowest that holds every dwell well, else the highest.
    fn rate_hz<'c>(&self, dwells: impl IntoIterator<Item = &'c [ChannelPlan]>) -> f64 {
        let widths_hz = dwells.into_iter().map(|channels| fit::width_hz(channels, self.lead.fixed_centre_hz()));
        let (width_hz, rates_hz) = (widths_hz.fold(0.0, f64::max), self.profile.rates_hz());
        let ample_hz = rates_hz.iter().copied().find(|&rate_hz| width_hz <= self.usable_hz(rate_hz, fit::GOOD_SHARE));
        self.lead.settings.sample_rate.map(|Hz(hz)| hz).or(ample_hz).unwrap_or(rates_hz[rates_hz.len() - 1])
    }

    fn centre_hz(&self, channels: &[ChannelPlan], rate_hz: f64) -> f64 {
        let exact = |hz: f64| self.profile.exact_hz(&self.controls, rate_hz, hz + self.offset_hz()) - self.offset_hz();
        let Some(given_hz) = self.lead.fixed_centre_hz() else { return fit::centre_hz(channels, rate_hz, exact) };
        let holds = |&centre_hz: &f64| fit::width_hz(channels, Some(centre_hz)) <= fit::MAX_SHARE * rate_hz;
        let must_move = self.profile.needs_exact_centre(&self.controls, rate_hz, given_hz + self.offset_hz());
        must_move.then(|| exact(given_hz)).filter(holds).unwrap_or(given_hz)
    }

    fn tunable(&self, channels: &[ChannelPlan], rate_hz: f64) -> Result<Request> {
        let request =
            self.profile.request(&self.controls, rate_hz, self.centre_hz(channels, rate_hz) + self.offset_hz());
        let names = || listed(ChannelPlan::places(channels));
        self.profile.check_tuning(&request).with_context(|| format!("it cannot hear {}", names()))?;
        Ok(request)
    }

    fn reaches(&self, dwell: &Dwell) -> Result<Request> {
        self.tunable(&dwell.channels, self.rate_hz([dwell.channels.as_slice()]))
    }

    /// Without the dwells that the radio cannot tune to, as long as any is left.
    fn within_reach(&self, plan: &ReceiverPlan, caveats: &mut Vec<Caveat>) -> Result<ReceiverPlan> {
        if plan.settings.bands.is_all() {
            return Ok(plan.with_dwells(self.all_dwells(plan)?));
        }
        let mut dwells = Vec::new();
        let mut refusals = Vec::new();
        for dwell in &plan.dwells {
            match self.reaches(dwell) {
                Ok(_) => dwells.push(dwell.clone()),
                Err(error) => refusals.push(error),
            }
        }
        if dwells.is_empty() {
            return Err(refusals.remove(0));
        }
        caveats.extend(refusals.iter().map(|error| Caveat::Fault(format!("{error:#}"))));
        Ok(plan.with_dwells(dwells))
    }

    /// For `bands = "all"`, which has a dwell for each band: those that the radio can hear, in as few dwells as may be.
    fn all_dwells(&self, plan: &ReceiverPlan) -> Result<Vec<Dwell>> {
        if !plan.source.is_tunable() {
            return Ok(vec![Dwell::merged(&plan.dwells)]);
        }
        let top_rate_hz = self.rate_hz([Dwell::merged(&plan.dwells).channels.as_slice()]);
        if let Some(centre_hz) = plan.fixed_centre_hz() {
            let mut dwell = Dwell::merged(&plan.dwells);
            let rate_hz = self.usable_hz(top_rate_hz, fit::MAX_SHARE) / fit::MAX_SHARE;
            dwell.retain_held(StreamSpec { rate_hz, sampling: Sampling::Complex, centre_hz })?;
            return Ok(vec![dwell]);
        }
        // An upconverter passes only what lies well below its oscillator.
        let is_converted = |request: &Request| self.offset_hz() <= 0.0 || request.centre_hz < 1.5 * self.offset_hz();
        let is_heard = |request: Request| is_converted(&request) && self.profile.is_on_its_input(&request);
        let dwells: Vec<Dwell> =
            plan.dwells.iter().filter(|dwell| self.reaches(dwell).is_ok_and(is_heard)).cloned().collect();
        ensure!(!dwells.is_empty(), "it tunes to no band that has a dial for its modes; check converter_offset_hz");
        if plan.settings.hop.is_some() {
            return Ok(dwells);
        }
        // All dwells share one rate, and at a high one a radio may not tune as low.
        let rates_hz = self.profile.rates_hz().iter().rev().copied().filter(|&rate_hz| rate_hz < top_rate_hz);
        let lower_hz = rates_hz.filter(|_| plan.settings.sample_rate.is_none());
        let grouped = [top_rate_hz].into_iter().chain(lower_hz).find_map(|rate_hz| {
            let groups = self.grouped(&dwells, rate_hz);
            groups.iter().all(|group| self.tunable(&group.channels, rate_hz).is_ok()).then_some(groups)
        });
        Ok(grouped.unwrap_or(dwells))
    }

    /// As one if they can fit at a rate, else with neighbours joined as far as they fit well.
    fn grouped(&self, dwells: &[Dwell], rate_hz: f64) -> Vec<Dwell> {
        let together = |dwells: &[Dwell], share: f64| {
            let fits = |dwell: &Dwell| fit::width_hz(&dwell.channels, None) <= self.usable_hz(rate_hz, share);
            Some(Dwell::merged(dwells)).filter(fits)
        };
        if let Some(whole) = together(dwells, fit::MAX_SHARE) {
            return vec![whole];
        }
        let mut groups: Vec<Dwell> = Vec::new();
        for dwell in dwells {
            let joined = groups.last().and_then(|last| together(&[last.clone(), dwell.clone()], fit::GOOD_SHARE));
            groups.truncate(groups.len() - usize::from(joined.is_some()));
            groups.push(joined.unwrap_or_else(|| dwell.clone()));
        }
        groups
    }

    /// Widens the analogue filter if the driver's choice would leave channels outside it.
    fn open_filter(&mut self, dwells: &[Vec<ChannelPlan>], rate_hz: f64, caveats: &mut Vec<Caveat>) {
        let widths_hz = dwells.iter().map(|channels| fit::width_hz(channels, Some(self.centre_hz(channels, rate_hz))));
        let width_hz = widths_hz.fold(0.0, f64::max);
        let (given_hz, usual_hz) = (self.controls.bandwidth_hz.filter(|&hz| hz > 0.0), self.profile.filter_hz(rate_hz));
        if given_hz.is_none() && usual_hz.is_some_and(|filter_hz| filter_hz < width_hz) {
            self.controls.bandwidth_hz = self.profile.filter_for_hz(width_hz);
        }
        // What does not fit the rate is refused later, with a better cure.
        let is_too_narrow = |&filter_hz: &f64| filter_hz > 0.0 && filter_hz < width_hz && width_hz <= rate_hz;
        if let Some(filter_hz) = self.controls.bandwidth_hz.filter(is_too_narrow) {
            let cure = if given_hz.is_some() { "raise or remove bandwidth_hz" } else { "take fewer bands, or add hop" };
            caveats.push(Caveat::Fault(format!(
                "at {} its channels span {}, but its analogue filter passes only {}; {cure}",
                rate_text(rate_hz),
                Hz((width_hz / 1e3).ceil() * 1e3),
                Hz(filter_hz)
            )));
        }
    }
}
