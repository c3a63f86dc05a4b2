// The verdict in the header, and a card for each part of the station.

import { byId, html, number, signed } from "./dom.js";

/** @param {number} hz */
const rate = (hz) => (hz >= 1e6 ? `${number(hz / 1e6, 3)} MS/s` : `${number(hz / 1e3, 1)} kS/s`);

/** @type {Record<string, [string, (value: number) => string]>} In the order shown. Other figures follow under their own names. */
const FIGURES = {
  sample_rate_hz: ["Sample rate", rate],
  measured_rate_hz: ["Measured", rate],
  ppm_estimate: ["Oscillator", (ppm) => `${signed(ppm, 2)} ppm`],
  ppm_uncertainty: ["Uncertainty", (ppm) => `±${number(ppm, 2)} ppm`],
  ppm_applied: ["Corrected by", (ppm) => `${signed(ppm, 2)} ppm`],
  clock_offset_s: ["Clock offset", (seconds) => `${signed(seconds, 2)} s`],
  gaps_total: ["Gaps", number],
  lost_seconds_total: ["Time lost", (seconds) => `${number(seconds, 1)} s`],
  load: ["Load", (load) => `${number(100 * load)}%`],
  pending: ["In the queue", number],
  uploaded_total: ["Uploaded", number],
  withheld_total: ["Withheld", number],
  refused_total: ["Refused", number],
  noise_dbfs_hz: ["Noise", (level) => `${number(level, 1)} dBFS/Hz`],
};

/** @param {Part} part */
function card({ kind, name, state, reason, figures }) {
  const names = new Set(
    [...Object.keys(FIGURES), ...Object.keys(figures)].filter((key) => typeof figures[key] === "number"),
  );
  const items = [...names].map((key) => {
    const plainName =
      key[0].toUpperCase() +
      key
        .slice(1)
        .replace(/_total$/, "")
        .replaceAll("_", " ");
    const [title, format] = FIGURES[key] ?? [plainName, (value) => number(value, Number.isInteger(value) ? 0 : 2)];
    return html("div", {}, html("dt", {}, title), html("dd", {}, format(figures[key])));
  });
  const heading = html("h3", {}, name, html("small", {}, state === "ok" ? kind : `${kind}, ${state}`));
  return html("div", { class: `part ${state}` }, heading, html("p", {}, reason), html("dl", {}, ...items));
}

/** One card for the dozens of channels that have nothing to report. @param {Part[]} channels @returns {Part[]} */
function together(channels) {
  if (channels.length === 0) return [];
  /** @param {string} key */
  const sum = (key) => channels.reduce((total, { figures }) => total + (figures[key] ?? 0), 0);
  const figures = { slots_total: sum("slots_total"), spots_total: sum("spots_total") };
  return [{ kind: "channel", name: `${channels.length} of the channels`, state: "ok", reason: "no problems", figures }];
}

/** @param {string} state @param {string} text */
function showVerdict(state, text) {
  byId("verdict").className = `verdict ${state}`;
  if (byId("verdict").textContent !== text) byId("verdict").textContent = text;
}

/** @param {Part[] | null} parts Null when the station does not answer. */
export function showHealth(parts) {
  byId("offline").hidden = parts !== null;
  document.body.classList.toggle("offline", parts === null);
  if (parts === null) return showVerdict("failed", "Disconnected");

  const troubled = ["failed", "degraded"].flatMap((bad) => parts.filter(({ state }) => state === bad));
  const [worst] = troubled;
  if (!worst) showVerdict("ok", "All is well");
  else
    showVerdict(worst.state, troubled.length > 1 ? `${troubled.length} problems` : `Check ${worst.kind} ${worst.name}`);

  const sound = parts.filter(({ state }) => state === "ok");
  const others = sound.filter(({ kind }) => kind !== "channel");
  byId("parts").replaceChildren(
    ...[...troubled, ...others, ...together(sound.filter(({ kind }) => kind === "channel"))].map(card),
  );
}
