// Fetches what the page shows, and hands it to the parts that draw it.

import { showActivity, showHistory, showNoise } from "./charts.js";
import { byId, clock, compareBands, html, showTip } from "./dom.js";
import { showTransmissions } from "./extras.js";
import { filters, offer, onFilters, rangeMs, setFilters } from "./filters.js";
import { showHealth } from "./health.js";
import { showCalls, showComparison, showTotals, suggestCalls } from "./lists.js";
import { drawMap, showMap } from "./map.js";
import { labelSpot, refreshScope } from "./scope.js";
import { ask, followSpots, keepDoing, nowMs, setClock } from "./server.js";
import { addSpot, refreshTable } from "./table.js";

const MAX_PATHS = 3000;
const MAX_SPOTS = 1000;
const DAY_MS = 86_400_000;

/** @type {Channel[]} */
let channels = [];
/** @type {Heard | null} */
let heard = null;
/** The call whose history is shown, once the user has picked one. */
let pickedCall = "";
let isFollowing = false;
/** The release and the database from which the page was filled. */
let origin = "";

/** @param {Station} station @param {Comparison[]} receivers */
function showStation(station, receivers) {
  const presentOrigin = `${station.version} ${station.database}`;
  origin ||= presentOrigin;
  if (origin !== presentOrigin) location.reload();
  document.title = `${station.call} · bandskim`;
  byId("identity").replaceChildren(html("b", {}, station.call), station.grid, station.hub ? " · hub" : "");
  byId("version").textContent = `bandskim ${station.version}`;
  offer("band", [...station.bands, ...channels.flatMap(({ band }) => band ?? [])].sort(compareBands));
  offer("mode", [...station.modes, ...channels.flatMap(({ modes }) => modes)]);
  const names = new Set([...receivers, ...channels].map(({ receiver }) => receiver));
  offer("receiver", [...names].sort());
  byId("spots").classList.toggle("many-receivers", names.size > 1);
}

async function refreshOverview() {
  const asked = filters;
  const { since, band, mode, receiver } = asked;
  const hours = rangeMs() > DAY_MS ? 168 : 24;
  /** @type {[Station, Heard, {activity: Activity[]}, {noise: NoiseSeries[]}, {receivers: Comparison[]}]} */
  const [station, calls, { activity }, { noise }, { receivers }] = await Promise.all([
    ask("station"),
    ask("heard", { ...asked, limit: MAX_PATHS }),
    ask("activity", { since: `${hours}h`, band, mode, receiver }),
    ask("noise", { since, band, receiver }),
    ask("receivers", { since, band, mode }),
  ]);
  if (asked !== filters) return;
  heard = calls;
  channels = station.channels;
  showStation(station, receivers);
  showTotals(heard, activity, hours);
  showMap(station, heard.stations, heard.stations.length === MAX_PATHS);
  showActivity(activity, hours, nowMs());
  showNoise(noise, nowMs() - rangeMs(), nowMs());
  showCalls(heard);
  showComparison(receivers);
  if (!asked.call) suggestCalls(heard.stations);
  hurryHistory();
  hurryScope();
}

async function refreshHistory() {
  if (!heard) return;
  // A beacon makes the best first example, since it has a Doppler spread to show.
  const beacon = heard.farthest.find(({ mode }) => mode === "wspr" || mode.startsWith("fst4w"));
  const call = filters.call || pickedCall || (beacon ?? heard.farthest[0] ?? heard.stations[0])?.call || "";
  /** @type {{spots: Spot[]}} */
  const { spots } = call ? await ask("spots", { ...filters, call, limit: MAX_SPOTS }) : { spots: [] };
  const fromMs = spots.length === MAX_SPOTS ? Date.parse(spots[MAX_SPOTS - 1].time) : nowMs() - rangeMs();
  showHistory(call, spots, fromMs, nowMs());
}

/** The stream starts before the table is loaded, so that no spot falls between them. */
async function refreshSpots() {
  if (!isFollowing) {
    /** @type {SpotPage} */
    const latest = await ask("spots", { since: "1h", limit: MAX_SPOTS });
    for (const spot of latest.spots.reverse()) labelSpot(spot);
    followSpots(latest.last_id, (spot) => {
      addSpot(spot);
      labelSpot(spot);
      if (rangeMs() < DAY_MS) hurryOverview(2000);
    });
    isFollowing = true;
  }
  await refreshTable();
}

async function refreshHealth() {
  const wasOffline = !byId("offline").hidden;
  /** @type {{time: string, parts: Part[]} | null} */
  const report = await ask("health").catch(() => null);
  showHealth(report?.parts ?? null);
  if (report) setClock(report.time);
  if (report && wasOffline) refreshAll();
  const transmitter = report?.parts.find(({ kind }) => kind === "beacon");
  if (transmitter) showTransmissions((await ask("transmissions", { limit: 8 })).transmissions, transmitter);
}

keepDoing(3000, refreshHealth);
keepDoing(500, async () => {
  byId("clock").textContent = `${clock(nowMs(), true)} UTC`;
});
const hurrySpots = keepDoing(15_000, refreshSpots);
const hurryOverview = keepDoing(30_000, refreshOverview);
const hurryHistory = keepDoing(60_000, refreshHistory);
const hurryScope = keepDoing(1500, () => refreshScope(channels));

function refreshAll() {
  hurrySpots();
  hurryOverview();
}
onFilters(refreshAll);

document.addEventListener("click", ({ target }) => {
  const picked = target instanceof Element ? target.closest("[data-call], [data-band]") : null;
  const [call, band] = [picked?.getAttribute("data-call"), picked?.getAttribute("data-band")];
  if (band) setFilters({ band: band === filters.band ? "" : band });
  if (!call) return;
  pickedCall = call;
  hurryHistory();
  byId("history").parentElement?.scrollIntoView({ behavior: "smooth", block: "nearest" });
});
document.addEventListener("pointermove", (event) => {
  showTip(event, event.target instanceof Element ? event.target.getAttribute("data-tip") : null);
});

let drawnWidth = innerWidth;
addEventListener("resize", () => {
  if (innerWidth !== drawnWidth) hurryOverview(200);
  drawnWidth = innerWidth;
});

const prefersDark = matchMedia("(prefers-color-scheme: dark)");
const root = document.documentElement;
root.dataset.theme = localStorage.getItem("theme") ?? "";
prefersDark.addEventListener("change", drawMap);
byId("theme").addEventListener("click", () => {
  const isDark = root.dataset.theme ? root.dataset.theme === "dark" : prefersDark.matches;
  root.dataset.theme = isDark ? "light" : "dark";
  localStorage.setItem("theme", root.dataset.theme);
  drawMap();
});
