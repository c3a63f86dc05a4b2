// Each receiver's spectrum with its channels marked, and each channel's waterfall with its decodes labelled.

import { niceTicks } from "./charts.js";
import { bandColour, bandLabel, byId, compareBands, freshContext, groupBy, html, number, svg } from "./dom.js";
import { describeMoon } from "./extras.js";
import { allowsChannel } from "./filters.js";
import { ask } from "./server.js";

const SPECTRUM_PX = 118;
const AXIS_PX = 36;
const SCALE_PX = 16;
const WATERFALL_ROWS = 130;
/** Decodes that are remembered for each waterfall: more than fit on it. */
const MAX_LABELS = 400;

/** Decibels above the noise, and the colour there. @type {[number, number[]][]} */
const PALETTE = [
  [-4, [7, 11, 28]],
  [2, [16, 32, 84]],
  [7, [24, 108, 170]],
  [13, [52, 200, 180]],
  [21, [250, 224, 80]],
  [32, [255, 255, 255]],
];

/** @param {number} db */
function colourAt(db) {
  const upper = PALETTE.findIndex(([at]) => at > db);
  if (upper <= 0) return (upper === 0 ? PALETTE[0] : PALETTE[PALETTE.length - 1])[1];
  const [[lowDb, low], [highDb, high]] = [PALETTE[upper - 1], PALETTE[upper]];
  return low.map((value, channel) => value + ((high[channel] - value) * (db - lowDb)) / (highDb - lowDb));
}

class Waterfall {
  /** @type {WaterfallRow[]} Oldest first. */
  rows = [];
  /** @type {number[][]} The colour of each level. */
  colours = [];
  canvas = html("canvas", { role: "img", "aria-label": "Waterfall" });
  moonNote = html("small");

  /** @param {Channel} channel @param {boolean} namesReceiver */
  constructor(channel, namesReceiver) {
    this.channel = channel;
    const detail = `${(channel.dial_hz / 1000).toFixed(1)} kHz${namesReceiver ? ` · ${channel.receiver}` : ""}`;
    const modes = [...new Set(channel.modes.map((mode) => mode.split("-")[0].toUpperCase()))].join(", ");
    const title = html("b", {}, bandLabel(channel.band, `${channel.band ?? ""} ${modes}`));
    this.figure = html(
      "figure",
      {},
      html("figcaption", {}, title, html("small", {}, detail)),
      this.canvas,
      this.moonNote,
    );
  }

  isInView() {
    const { top, bottom, left, height } = this.canvas.getBoundingClientRect();
    return height > 0 && bottom > -innerHeight && top < 2 * innerHeight && left < 3 * innerWidth;
  }

  async update() {
    /** @type {{floor_db: number, levels_per_db: number, rows: WaterfallRow[]}} */
    const news = await ask("waterfall", { channel: this.channel.name, after: this.rows.at(-1)?.time_s ?? 0 });
    this.colours = Array.from({ length: 256 }, (_, level) => colourAt(news.floor_db + level / news.levels_per_db));
    this.rows = [...this.rows, ...news.rows].slice(-WATERFALL_ROWS);
    this.draw();
  }

  draw() {
    const [width, height] = [this.canvas.clientWidth, this.canvas.clientHeight];
    const context = freshContext(this.canvas);
    const { low_hz, high_hz } = this.channel;
    /** @param {number} hz */
    const x = (hz) => ((hz - low_hz) / (high_hz - low_hz)) * width;
    context.fillStyle = "#9fb0c8";
    context.textAlign = "center";
    for (const hz of niceTicks(low_hz, high_hz, width / 55).values) {
      if (x(hz) > 16 && x(hz) < width - 16) context.fillText(String(hz), x(hz), height - 4);
    }
    const newest = this.rows.at(-1);
    if (!newest?.levels.length) return context.fillText("Waiting for samples", width / 2, height / 2);

    const rowPx = (height - SCALE_PX) / WATERFALL_ROWS;
    /** @param {number} timeS */
    const rowsAgo = (timeS) => (newest.time_s - timeS) / this.channel.row_s;
    context.imageSmoothingQuality = "high";
    context.drawImage(this.picture(newest.levels.length, rowsAgo), 0, 0, width, height - SCALE_PX);
    this.drawLabels(context, (spot) => [x(spot.audio_hz), rowsAgo(Date.parse(spot.time) / 1000) * rowPx]);
  }

  /** One pixel for each bin and row. A gap in time stays dark. @param {number} bins @param {(timeS: number) => number} rowsAgo */
  picture(bins, rowsAgo) {
    const image = new ImageData(bins, WATERFALL_ROWS);
    for (const { time_s, levels } of this.rows) {
      const row = Math.round(rowsAgo(time_s));
      for (let bin = 0; bin < bins && row >= 0 && row < WATERFALL_ROWS; bin++) {
        image.data.set(this.colours[levels[bin] ?? 0], 4 * (row * bins + bin));
        image.data[4 * (row * bins + bin) + 3] = 255;
      }
    }
    const picture = html("canvas", { width: bins, height: WATERFALL_ROWS });
    picture.getContext("2d")?.putImageData(image, 0, 0);
    return picture;
  }

  /**
   * Names each sender once, where its latest transmission began or as near above as there is room.
   * @param {CanvasRenderingContext2D} context @param {(spot: Spot) => number[]} place
   */
  drawLabels(context, place) {
    const [width, floor] = [this.canvas.clientWidth, this.canvas.clientHeight - SCALE_PX];
    /** @type {{left: number, right: number, y: number}[]} */
    const taken = [];
    const named = new Set();
    context.font = context.font.replace("11px", "bold 10px");
    context.textAlign = "left";
    for (const spot of (decodes.get(keyOf(this.channel)) ?? []).toReversed()) {
      if (!spot.call || named.has(spot.call) || !this.channel.modes.includes(spot.mode)) continue;
      const [x, start] = place(spot);
      const length = context.measureText(spot.call).width + 6;
      const left = Math.min(x, width - length);
      /** @param {number} y */
      const isFree = (y) =>
        taken.every((box) => Math.abs(box.y - y) >= 13 || box.right < left || box.left > left + length);
      const y = [start, start - 13].find((y) => y >= 12 && y <= floor && isFree(y));
      if (y === undefined || x < 0 || x > width) continue;
      named.add(spot.call);
      taken.push({ left, right: left + length, y });
      context.fillStyle = "#070b1cc0";
      context.fillRect(left, y - 12, length, 12);
      context.fillStyle = "#ffffff";
      context.fillRect(x, y - 12, 1, 12);
      context.fillText(spot.call, left + 4, y - 2.5);
    }
  }
}

/** @type {Map<string, Waterfall>} */
const waterfalls = new Map();
/** @type {Map<string, Spot[]>} The latest spots on each dial of each receiver. */
const decodes = new Map();

/** @param {{receiver: string | null, dial_hz: number | null}} source */
function keyOf({ receiver, dial_hz }) {
  return `${receiver} ${dial_hz}`;
}

/** @param {Spot} spot */
export function labelSpot(spot) {
  decodes.set(keyOf(spot), [...(decodes.get(keyOf(spot)) ?? []).slice(-MAX_LABELS), spot]);
}

/** @param {Spectrum} spectrum @param {Channel[]} channels @param {number} width */
function spectrumFigure({ receiver, low_hz, high_hz, dbfs_hz }, channels, width) {
  const known = dbfs_hz.filter((level) => level !== null).sort((a, b) => a - b);
  const noise = known[known.length >> 1] ?? -120;
  const [low, high] = [noise - 8, Math.max(noise + 16, (known.at(-1) ?? noise) + 3)];
  const [top, bottom] = [SCALE_PX, SPECTRUM_PX - SCALE_PX];
  /** @param {number} hz */
  const x = (hz) => AXIS_PX + ((hz - low_hz) / (high_hz - low_hz)) * (width - AXIS_PX);
  /** @param {number | null} level */
  const y = (level) => bottom - Math.max(0, ((level ?? low) - low) / (high - low)) * (bottom - top);

  const chart = svg("svg", { width, height: SPECTRUM_PX, role: "img", "aria-label": `Spectrum of ${receiver}` });
  for (const level of niceTicks(low, high, 4).values) {
    chart.append(
      svg("line", { class: "rule", x1: AXIS_PX, x2: width, y1: y(level), y2: y(level) }),
      svg("text", { x: AXIS_PX - 6, y: y(level) + 4, "text-anchor": "end" }, number(level)),
    );
  }
  const ticks = niceTicks(low_hz / 1e6, high_hz / 1e6, width / 90);
  for (const mhz of ticks.values.filter((mhz) => x(mhz * 1e6) < width - 16)) {
    chart.append(
      svg("text", { x: x(mhz * 1e6), y: SPECTRUM_PX - 3, "text-anchor": "middle" }, mhz.toFixed(ticks.decimals)),
    );
  }

  // Channels too close for a name each share one: the band's.
  const inRange = channels.filter(({ dial_hz }) => dial_hz >= low_hz && dial_hz <= high_hz);
  for (const [band, own] of groupBy(inRange, (channel) => channel.band)) {
    const edges = own.map((channel) => [x(channel.dial_hz + channel.low_hz), x(channel.dial_hz + channel.high_hz)]);
    const isRoomy = edges.every(([left], index) => index === 0 || left - edges[index - 1][0] > 44);
    for (const [index, [left, right]] of edges.entries()) {
      const mark = {
        x: left - 1,
        y: top,
        width: right - left + 2,
        height: bottom - top,
        fill: bandColour(band),
        opacity: 0.4,
      };
      chart.append(svg("rect", { ...mark, "data-tip": own[index].name }));
      const name = isRoomy && own.length > 1 ? own[index].modes[0].split("-")[0].toUpperCase() : band;
      if (isRoomy || index === 0)
        chart.append(svg("text", { x: (left + right) / 2, y: top - 5, "text-anchor": "middle" }, name));
    }
  }
  const binHz = (high_hz - low_hz) / dbfs_hz.length;
  const points = dbfs_hz.map((level, bin) => `${x(low_hz + (bin + 0.5) * binHz).toFixed(1)} ${y(level).toFixed(1)}`);
  chart.append(
    svg("path", {
      class: "trace",
      d: `M${AXIS_PX} ${bottom}L${points.join("L")}L${width} ${bottom}`,
      "pointer-events": "none",
    }),
  );
  const caption = html("figcaption", {}, html("b", {}, receiver), html("small", {}, "dBFS/Hz against MHz"));
  return html("figure", {}, caption, chart);
}

/** @param {Channel} a @param {Channel} b */
function byBandAndMode(a, b) {
  return compareBands(a.band, b.band) || a.modes.join().localeCompare(b.modes.join());
}

/** Fetches and draws only what is on or near the screen. @param {Channel[]} channels */
export async function refreshScope(channels) {
  byId("scope").hidden = channels.length === 0;
  if (channels.length !== waterfalls.size || channels.some(({ name }) => !waterfalls.has(name))) {
    const manyReceivers = new Set(channels.map(({ receiver }) => receiver)).size > 1;
    waterfalls.clear();
    for (const channel of channels.toSorted(byBandAndMode))
      waterfalls.set(channel.name, new Waterfall(channel, manyReceivers));
    byId("waterfalls").replaceChildren(...[...waterfalls.values()].map(({ figure }) => figure));
  }
  for (const { figure, channel } of waterfalls.values())
    figure.hidden = !allowsChannel(channel.band, channel.modes, channel.receiver);
  for (const { name, moon } of channels) waterfalls.get(name)?.moonNote.replaceChildren(moon ? describeMoon(moon) : "");
  if (channels.length === 0) return;

  /** @type {{spectra: Spectrum[]}} */
  const { spectra } = await ask("spectrum");
  const wanted = groupBy(
    [...waterfalls.values()].filter(({ figure }) => !figure.hidden).map(({ channel }) => channel),
    ({ receiver }) => receiver,
  );
  const shown = spectra.filter(({ receiver }) => wanted.has(receiver));
  const box = byId("spectra");
  const columns = Math.max(1, Math.min(shown.length, Math.floor(box.clientWidth / 400)));
  box.style.gridTemplateColumns = `repeat(${columns}, minmax(0, 1fr))`;
  const width = (box.clientWidth - Number.parseFloat(getComputedStyle(box).columnGap) * (columns - 1)) / columns;
  box.replaceChildren(...shown.map((spectrum) => spectrumFigure(spectrum, wanted.get(spectrum.receiver) ?? [], width)));
  await Promise.all([...waterfalls.values()].filter((one) => one.isInView()).map((one) => one.update()));
}
