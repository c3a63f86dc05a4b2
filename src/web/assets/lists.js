// The totals, the lists of calls, and the comparison of receivers.

import { bandLabel, byId, callButton, emptyNote, html, number, signed } from "./dom.js";

/** Enough to scroll through; the search box finds the rest. */
const MAX_LISTED_CALLS = 300;

/** @param {string} title @param {import("./dom.js").Child[]} content */
function tile(title, ...content) {
  return html("div", { class: "total" }, html("h3", {}, title), ...content);
}

/** @param {Heard} heard @param {Activity[]} activity @param {number} hours */
export function showTotals(heard, activity, hours) {
  const spots = activity.reduce((sum, { spots }) => sum + spots, 0);
  const farthest = heard.farthest.at(0);
  const chips = heard.bands.map(({ band, calls }) =>
    html("button", { type: "button", "data-band": band }, bandLabel(band), " ", html("b", {}, number(calls))),
  );
  byId("totals").replaceChildren(
    tile(hours > 24 ? "Spots in 7 days" : "Spots in 24 h", html("strong", {}, number(spots))),
    tile("Unique calls", html("strong", {}, number(heard.unique_calls))),
    tile(
      farthest ? `Farthest: ${farthest.call}` : "Farthest",
      html("strong", {}, farthest ? `${number(farthest.distance_km ?? 0)} km` : "–"),
    ),
    tile(
      "Open bands, by calls heard",
      chips.length ? html("div", { class: "chips" }, ...chips) : html("strong", {}, "–"),
    ),
  );
}

/** @param {Heard} heard */
export function showCalls({ farthest, stations }) {
  const rows = farthest.map(({ call, grid, band, distance_km }) =>
    html(
      "tr",
      {},
      html("td", {}, callButton(call)),
      html("td", { class: "muted" }, grid),
      html("td", {}, bandLabel(band)),
      html("td", { class: "number" }, `${number(distance_km ?? 0)} km`),
    ),
  );
  byId("farthest").replaceChildren(
    rows.length ? html("table", {}, html("tbody", {}, ...rows)) : emptyNote("No locators heard yet."),
  );

  /** @type {Map<string, string | null>} */
  const latestBands = new Map();
  for (const { call, band } of stations) if (!latestBands.has(call)) latestBands.set(call, band);
  const calls = [...latestBands].slice(0, MAX_LISTED_CALLS).map(([call, band]) => bandLabel(band, callButton(call)));
  byId("calls").replaceChildren(
    calls.length ? html("div", { class: "call-cloud" }, ...calls) : emptyNote("No calls heard yet."),
  );
}

/** Offers calls in the search box. @param {HeardStation[]} stations */
export function suggestCalls(stations) {
  const calls = [...new Set(stations.map(({ call }) => call))].sort();
  byId("known-calls").replaceChildren(...calls.map((value) => html("option", { value })));
}

/** @param {Comparison[]} receivers */
export function showComparison(receivers) {
  byId("comparison-card").hidden = receivers.length < 2;
  const most = Math.max(1, ...receivers.map(({ unique_calls }) => unique_calls));
  const figures = ["Spots", "Calls heard only here", "SNR against the others"];
  const head = html(
    "tr",
    {},
    html("th", {}, "Receiver"),
    html("th", {}, "Unique calls"),
    ...figures.map((title) => html("th", { class: "number" }, title)),
  );
  const rows = receivers.map(({ receiver, spots, unique_calls, exclusive_calls, snr_advantage_db }) => {
    const advantage = snr_advantage_db === null ? "–" : `${signed(snr_advantage_db, 1)} dB`;
    return html(
      "tr",
      {},
      html("td", {}, html("b", {}, receiver)),
      html("td", {}, html("span", { class: "bar wide", "--share": unique_calls / most }), number(unique_calls)),
      ...[number(spots), number(exclusive_calls), advantage].map((text) => html("td", { class: "number" }, text)),
    );
  });
  byId("comparison").replaceChildren(html("table", {}, html("thead", {}, head), html("tbody", {}, ...rows)));
}
