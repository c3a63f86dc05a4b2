// The filter bar. Its state is kept in the page's address, so that a view can be bookmarked.

import { byId, html } from "./dom.js";
import { address, nowMs } from "./server.js";

/** @type {Record<string, number>} */
const RANGE_MINUTES = { "15m": 15, "1h": 60, "6h": 360, "24h": 1440, "7d": 10_080 };

/** @type {Filters} */
const DEFAULTS = { since: "1h", band: "", mode: "", receiver: "", call: "" };
const NAMES = /** @type {(keyof Filters)[]} */ (Object.keys(DEFAULTS));

const form = /** @type {HTMLFormElement} */ (byId("filters"));

/** The filters in force. A change replaces the object, so an answer to older ones can be told by identity. */
export let filters = DEFAULTS;

/** @param {keyof Filters} name */
function control(name) {
  return /** @type {HTMLSelectElement | HTMLInputElement} */ (form.elements.namedItem(name));
}

/** Adds choices to one of the menus. @param {"band" | "mode" | "receiver"} name @param {string[]} values */
export function offer(name, values) {
  const menu = /** @type {HTMLSelectElement} */ (control(name));
  const wanted = [...new Set([...values, filters[name]])].filter((value) => value !== "");
  const [all, ...present] = menu.options;
  if (present.map((option) => option.value).join() === wanted.join()) return;
  menu.replaceChildren(
    all,
    ...wanted.map((value) => html("option", { value }, name === "mode" ? value.toUpperCase() : value)),
  );
  menu.value = filters[name];
  menu.hidden = name === "receiver" && wanted.length < 2;
}

/** @param {Partial<Filters>} changes */
export function setFilters(changes) {
  const next = { ...filters, ...changes };
  next.call = next.call.trim().toUpperCase();
  if (!Object.hasOwn(RANGE_MINUTES, next.since)) next.since = DEFAULTS.since;
  filters = next;
  for (const name of NAMES) control(name).value = filters[name];
  const chosen = NAMES.filter((name) => filters[name] !== DEFAULTS[name]).map((name) => [name, filters[name]]);
  history.replaceState(null, "", chosen.length ? `?${new URLSearchParams(chosen)}` : location.pathname);
  byId("download").setAttribute("href", address("spots.csv", filters));
  form.dispatchEvent(new Event("applied"));
}

/** @param {() => void} listener */
export function onFilters(listener) {
  form.addEventListener("applied", listener);
}

export function rangeMs() {
  return RANGE_MINUTES[filters.since] * 60_000;
}

/** @param {string | null} band @param {string[]} modes @param {string | null} receiver */
export function allowsChannel(band, modes, receiver) {
  /** @param {string} wanted @param {(string | null)[]} values */
  const allows = (wanted, values) => wanted === "" || values.includes(wanted);
  return allows(filters.band, [band]) && allows(filters.mode, modes) && allows(filters.receiver, [receiver]);
}

/** @param {Spot} spot */
export function allowsSpot(spot) {
  const isInRange = Date.parse(spot.time) >= nowMs() - rangeMs();
  return isInRange && allowsChannel(spot.band, [spot.mode], spot.receiver) && [spot.call, ""].includes(filters.call);
}

function readForm() {
  setFilters(Object.fromEntries(NAMES.map((name) => [name, control(name).value])));
}

let typingTimer = 0;
form.addEventListener("input", (event) => {
  clearTimeout(typingTimer);
  typingTimer = setTimeout(readForm, event.target === control("call") ? 350 : 0);
});
form.addEventListener("submit", (event) => event.preventDefault());

const bookmarked = new URLSearchParams(location.search);
setFilters(Object.fromEntries(NAMES.map((name) => [name, bookmarked.get(name) ?? DEFAULTS[name]])));
