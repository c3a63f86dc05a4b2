// The live table of spots.

import { bandLabel, byId, callButton, clock, date, html, number, signed } from "./dom.js";
import { describeMoon } from "./extras.js";
import { allowsSpot, filters, rangeMs } from "./filters.js";
import { ask, nowMs } from "./server.js";

const PAGE_ROWS = 200;

/** @type {Map<number, {spot: Spot, row?: HTMLElement}>} */
let shown = new Map();
let capacity = PAGE_ROWS;
let hasOlder = false;
let isStale = false;
/** @type {Filters | null} Those for which the table holds the station's answer. */
let loadedFor = null;

/** @param {Spot} spot */
function messageCell(spot) {
  const words = spot.message.split(" ").flatMap((word, index) => {
    if (spot.call && [spot.call, `<${spot.call}>`].includes(word)) return [callButton(spot.call), " "];
    return [spot.cq && index === 0 ? html("span", { class: "cq" }, word) : word, " "];
  });
  const tags = [
    spot.assisted ? ["assisted", "Decoded with the help of memory"] : null,
    spot.quality === null ? null : [`${number(100 * spot.quality)}%`, "Quality: this mode has no check on its text"],
    spot.moon && ["Moon", describeMoon(spot.moon)],
  ].map((tag) => tag && html("span", { class: "tag", "data-tip": tag[1] }, tag[0]));
  return html("td", { class: "message" }, ...words, ...tags);
}

/** @param {Spot} spot */
function rowOf(spot) {
  const day = rangeMs() > 86_400_000 ? `${date(spot.time)} ` : "";
  const kilohertz = ((spot.freq_hz ?? spot.audio_hz) / 1000).toFixed(3);
  return html(
    "tr",
    {},
    html("td", { class: "muted" }, day + clock(spot.time, true)),
    html("td", {}, bandLabel(spot.band)),
    html("td", { class: "roomy" }, spot.mode.toUpperCase()),
    html("td", { class: "number wide" }, kilohertz),
    html("td", { class: "number" }, signed(spot.snr_db)),
    html("td", { class: "number wide" }, number(spot.dt_s, 1)),
    messageCell(spot),
    html("td", { class: "number roomy" }, spot.distance_km === null ? "" : number(spot.distance_km)),
    html("td", { class: "receiver wide muted" }, spot.receiver),
  );
}

function render() {
  isStale = false;
  const all = [...shown.values()].filter(({ spot }) => allowsSpot(spot));
  all.sort((a, b) => Date.parse(b.spot.time) - Date.parse(a.spot.time) || b.spot.id - a.spot.id);
  hasOlder ||= all.length > capacity;
  const kept = all.slice(0, capacity);
  shown = new Map(kept.map((item) => [item.spot.id, item]));
  for (const item of kept) item.row ??= rowOf(item.spot);

  // Rows that stay are not touched, so that a selection or the keyboard's focus survives new spots.
  const body = byId("spot-rows");
  const rows = kept.map(({ row }) => /** @type {Element} */ (row));
  const staying = new Set(rows);
  for (const row of [...body.children]) if (!staying.has(row)) row.remove();
  for (const [index, row] of rows.entries())
    if (body.children[index] !== row) body.insertBefore(row, body.children[index] ?? null);

  const isNarrowed = filters.band || filters.mode || filters.call || filters.receiver;
  byId("no-spots").hidden = kept.length > 0;
  byId("no-spots").textContent = isNarrowed
    ? "No spots match these filters."
    : "Nothing heard in this time. Spots appear here as each slot ends.";
  byId("older").hidden = !hasOlder;
  byId("spots-note").textContent = kept.some(({ spot }) => spot.simulated)
    ? "live, from simulated or replayed signals"
    : "live";
}

/** @param {Spot} spot */
export function addSpot(spot) {
  if (shown.has(spot.id) || !allowsSpot(spot)) return;
  shown.set(spot.id, { spot });
  if (!isStale) setTimeout(render, 100);
  isStale = true;
}

/** @param {string} before */
async function load(before) {
  const asked = filters;
  /** @type {SpotPage} */
  const page = await ask("spots", { ...asked, before, limit: PAGE_ROWS });
  if (asked !== filters) return;
  loadedFor = asked;
  hasOlder = page.next !== null;
  for (const spot of page.spots) if (!shown.has(spot.id)) shown.set(spot.id, { spot });
  render();
}

/** Loads the spots if the filters have changed, and drops those that have grown too old. */
export async function refreshTable() {
  if (loadedFor === filters) return render();
  shown = new Map();
  capacity = PAGE_ROWS;
  await load("");
}

byId("older").addEventListener("click", () => {
  const oldest = [...shown.values()].findLast(({ row }) => row)?.spot;
  capacity += PAGE_ROWS;
  load(`${oldest ? Date.parse(oldest.time) : Math.round(nowMs())}.${oldest?.id ?? 0}`).catch(console.warn);
});
