// Building the page. Text only ever goes in as text nodes, so nothing from the air can become markup.

/** @typedef {Node | string | null} Child */
/** @typedef {Record<string, string | number>} Attributes */

/** @param {string} id */
export function byId(id) {
  return /** @type {HTMLElement} */ (document.getElementById(id));
}

/**
 * @template {HTMLElement | SVGElement} T
 * @param {T} node
 * @param {Attributes} attributes Names that begin with `--` are CSS variables.
 * @param {Child[]} children
 */
function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("--")) node.style.setProperty(name, String(value));
    else node.setAttribute(name, String(value));
  }
  node.append(...children.filter((child) => child !== null));
  return node;
}

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Attributes} attributes
 * @param {Child[]} children
 */
export function html(tag, attributes = {}, ...children) {
  return fill(document.createElement(tag), attributes, children);
}

/**
 * @param {keyof SVGElementTagNameMap} tag
 * @param {Attributes} attributes
 * @param {Child[]} children
 */
export function svg(tag, attributes = {}, ...children) {
  return fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

/** @param {string} text */
export function emptyNote(text) {
  return html("p", { class: "empty" }, text);
}

/** A call that shows its station's history when it is clicked. @param {string} call */
export function callButton(call) {
  return html("button", { type: "button", class: "call", "data-call": call }, call);
}

/** @type {Record<string, string>} Neighbouring bands differ, and each shows on both themes. */
const BAND_COLOURS = {
  "2190m": "#b5651d",
  "630m": "#6f8fa8",
  "160m": "#8aa812",
  "80m": "#d65bc8",
  "60m": "#2f9fb0",
  "40m": "#5b7cfa",
  "30m": "#2fb463",
  "20m": "#e8a013",
  "17m": "#9d6bf0",
  "15m": "#f0703c",
  "12m": "#1eb5e0",
  "10m": "#f0508a",
  "6m": "#e23d3d",
  "4m": "#17b39b",
  "2m": "#b8860b",
  "70cm": "#7f7fd5",
};

/** @param {string | null} band */
export function bandColour(band) {
  return BAND_COLOURS[band ?? ""] ?? "#8794a3";
}

/** Text behind a dot in the band's colour. @param {string | null} band @param {Child} text */
export function bandLabel(band, text = band ?? "other") {
  return html("span", { class: "band", "--band": bandColour(band) }, text);
}

/** Orders bands by frequency. @param {string | null} a @param {string | null} b */
export function compareBands(a, b) {
  /** @param {string | null} band */
  const metres = (band) => Number.parseFloat(band ?? "0") / (band?.endsWith("cm") ? 100 : 1);
  return metres(b) - metres(a);
}

/** @param {number} value @param {number} decimals */
export function number(value, decimals = 0) {
  const digits = { minimumFractionDigits: decimals, maximumFractionDigits: decimals };
  return (Number(value.toFixed(decimals)) + 0).toLocaleString("en", digits).replace("-", "−");
}

/** @param {number} value @param {number} decimals */
export function signed(value, decimals = 0) {
  return (Number(value.toFixed(decimals)) > 0 ? "+" : "") + number(value, decimals);
}

/** The UTC time of day. @param {string | number} time @param {boolean} withSeconds */
export function clock(time, withSeconds = false) {
  return new Date(time).toISOString().slice(11, withSeconds ? 19 : 16);
}

/** @param {string | number} time */
export function date(time) {
  return new Date(time).toLocaleDateString("en-GB", { day: "numeric", month: "short", timeZone: "UTC" });
}

/**
 * @template Item, Key
 * @param {Item[]} items
 * @param {(item: Item) => Key} keyOf
 */
export function groupBy(items, keyOf) {
  /** @type {Map<Key, Item[]>} */
  const groups = new Map();
  for (const item of items) {
    const group = groups.get(keyOf(item)) ?? [];
    group.push(item);
    groups.set(keyOf(item), group);
  }
  return groups;
}

/** What a CSS variable comes to in the present theme, for a canvas. @param {string} name */
export function themeColour(name) {
  const probe = document.body.appendChild(html("i"));
  probe.style.color = `var(--${name})`;
  const colour = getComputedStyle(probe).color;
  probe.remove();
  return colour;
}

/** Clears a canvas, and gives a context that draws in CSS pixels at the screen's full sharpness. @param {HTMLCanvasElement} canvas */
export function freshContext(canvas) {
  canvas.width = Math.round(canvas.clientWidth * devicePixelRatio);
  canvas.height = Math.round(canvas.clientHeight * devicePixelRatio);
  const context = /** @type {CanvasRenderingContext2D} */ (canvas.getContext("2d"));
  context.scale(devicePixelRatio, devicePixelRatio);
  context.font = `11px ${getComputedStyle(canvas).fontFamily}`;
  return context;
}

/** Shows a tooltip beside the pointer, or none. @param {MouseEvent} event @param {string | null | undefined} text */
export function showTip(event, text) {
  const tip = byId("tip");
  tip.hidden = !text;
  tip.textContent = text ?? "";
  tip.style.left = `${Math.max(4, Math.min(event.clientX + 12, innerWidth - tip.offsetWidth - 16))}px`;
  tip.style.top = `${event.clientY - tip.offsetHeight - 8}px`;
}
