// Charts over time, as SVG that is drawn at the size of its card.

import { bandColour, byId, clock, compareBands, date, emptyNote, groupBy, html, number, svg } from "./dom.js";

/** @typedef {{colour: string, label: string, points: [number, number][]}} Series Points are a time in ms and a value. */

const HOUR_MS = 3_600_000;
const DAY_MS = 24 * HOUR_MS;
const AXIS_PX = 44;
const TIME_LABEL_PX = 18;

/** Round values within a range, `count` at most. @param {number} low @param {number} high @param {number} count */
export function niceTicks(low, high, count) {
  const power = 10 ** Math.floor(Math.log10((high - low) / count));
  const step = power * ([1, 2, 5].find((factor) => (high - low) / (power * factor) <= count) ?? 10);
  return { values: multiples(low, high, step), decimals: Math.max(0, -Math.floor(Math.log10(step) + 1e-9)) };
}

/** @param {number} low @param {number} high @param {number} step */
function multiples(low, high, step) {
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, index) => (first + index) * step);
}

/** @param {number} fromMs @param {number} toMs @param {number} width @param {number} y */
function timeLabels(fromMs, toMs, width, y) {
  const steps = [1, 2, 5, 10, 15, 30, 60, 120, 180, 360, 720, 1440, 2880].map((minutes) => minutes * 60_000);
  const step = steps.find((ms) => (toMs - fromMs) / ms <= (width - AXIS_PX) / 64) ?? 7 * DAY_MS;
  return multiples(fromMs, toMs, step).map((ms) => {
    const x = AXIS_PX + ((ms - fromMs) / (toMs - fromMs)) * (width - AXIS_PX);
    return svg("text", { x, y, "text-anchor": x > width - 16 ? "end" : "middle" }, ms % DAY_MS ? clock(ms) : date(ms));
  });
}

/**
 * Dots, joined by lines where they follow each other closely enough.
 * @param {Series[]} series
 * @param {{width: number, height: number, fromMs: number, toMs: number, unit: string, leastSpan: number, joinMs: number}} shape
 */
function timeChart(series, { width, height, fromMs, toMs, unit, leastSpan, joinMs }) {
  const values = series.flatMap(({ points }) => points.map(([, value]) => value));
  const [least, most] = [Math.min(...values), Math.max(...values)];
  const margin = Math.max((most - least) * 0.1, (leastSpan - (most - least)) / 2);
  const [low, high] = [unit === "Hz" ? Math.max(0, least - margin) : least - margin, most + margin];
  const bottom = height - TIME_LABEL_PX;
  /** @param {number} ms */
  const x = (ms) => AXIS_PX + Math.max(0, (ms - fromMs) / (toMs - fromMs)) * (width - AXIS_PX);
  /** @param {number} value */
  const y = (value) => bottom - ((value - low) / (high - low)) * (bottom - 4);

  const chart = svg("svg", { width, height, role: "img", "aria-label": `${unit} over time` });
  const ticks = niceTicks(low, high, Math.max(3, height / 40));
  for (const value of ticks.values) {
    chart.append(
      svg("line", { class: "rule", x1: AXIS_PX, x2: width, y1: y(value), y2: y(value) }),
      svg("text", { x: AXIS_PX - 8, y: y(value) + 4, "text-anchor": "end" }, number(value, ticks.decimals)),
    );
  }
  chart.append(...timeLabels(fromMs, toMs, width, height - 3));
  for (const { colour, label, points } of series) {
    /** @param {number} index */
    const isJoined = (index) => index > 0 && index < points.length && points[index][0] - points[index - 1][0] <= joinMs;
    const d = points.map(
      ([ms, value], index) => `${isJoined(index) ? "L" : "M"}${x(ms).toFixed(1)} ${y(value).toFixed(1)}`,
    );
    chart.append(svg("path", { d: d.join(""), class: "series", "--band": colour, "data-tip": label }));
    for (const [index, [ms, value]] of points.entries()) {
      if (isJoined(index) || isJoined(index + 1)) continue;
      const tip = `${label} · ${date(ms)} ${clock(ms)} · ${value} ${unit}`;
      chart.append(
        svg("circle", {
          cx: x(ms),
          cy: y(value),
          r: points.length > 200 ? 2 : 3,
          class: "series",
          "--band": colour,
          "data-tip": tip,
        }),
      );
    }
  }
  return chart;
}

/** @param {Series[]} series */
function legend(series) {
  return html(
    "div",
    { class: "legend" },
    ...series.map(({ colour, label }) => html("span", { class: "band", "--band": colour }, label)),
  );
}

/** A row for each band and a column for each hour. @param {Activity[]} activity @param {number} hours @param {number} nowMs */
export function showActivity(activity, hours, nowMs) {
  const box = byId("activity");
  byId("activity-note").textContent = hours > 24 ? "last 7 days, UTC" : "last 24 hours, UTC";
  if (activity.length === 0) return box.replaceChildren(emptyNote("No spots yet."));
  const bands = [...groupBy(activity, ({ band }) => band)].sort(([a], [b]) => compareBands(b, a));
  const width = box.clientWidth;
  const toMs = (Math.floor(nowMs / HOUR_MS) + 1) * HOUR_MS;
  const fromMs = toMs - (hours + 1) * HOUR_MS;
  const [cellWidth, rowHeight] = [(width - AXIS_PX) / (hours + 1), Math.max(18, Math.min(40, 200 / bands.length))];
  const gap = cellWidth > 8 ? 2 : 0;
  const most = Math.max(...activity.map(({ spots }) => spots));

  const height = bands.length * rowHeight + TIME_LABEL_PX;
  const chart = svg("svg", { width, height, role: "img", "aria-label": "Spots by band and hour" });
  for (const [row, [band, cells]] of bands.entries()) {
    const y = row * rowHeight;
    chart.append(
      svg("text", { x: AXIS_PX - 8, y: y + rowHeight / 2 + 3, "text-anchor": "end" }, band ?? "other"),
      svg("rect", { class: "vacant", x: AXIS_PX, y, width: width - AXIS_PX - gap, height: rowHeight - 2, rx: 3 }),
    );
    for (const { time, spots } of cells.filter(({ time }) => Date.parse(time) >= fromMs && Date.parse(time) < toMs)) {
      const x = AXIS_PX + ((Date.parse(time) - fromMs) / HOUR_MS) * cellWidth;
      const shade = { fill: bandColour(band), "fill-opacity": 0.12 + 0.88 * Math.sqrt(spots / most) };
      const tip = `${band ?? "other"} · ${date(time)} ${clock(time)} · ${number(spots)} spots`;
      chart.append(
        svg("rect", { x, y, width: cellWidth - gap, height: rowHeight - 2, rx: 1.5 * gap, ...shade, "data-tip": tip }),
      );
    }
  }
  chart.append(...timeLabels(fromMs, toMs, width, height - 3));
  box.replaceChildren(chart);
}

/** @param {NoiseSeries[]} noise @param {number} fromMs @param {number} toMs */
export function showNoise(noise, fromMs, toMs) {
  const box = byId("noise");
  const receivers = [...new Set(noise.map(({ receiver }) => receiver))].sort();
  /** Each receiver has its own shade of a band's colour. @param {string} receiver */
  const shade = (receiver) => `var(--text) ${(90 * receivers.indexOf(receiver)) / receivers.length}%`;
  /** @param {NoiseSeries} channel @returns {Series} */
  const seriesOf = ({ band, receiver, dial_hz, points }) => ({
    colour: `color-mix(in srgb, ${bandColour(band)}, ${shade(receiver)})`,
    label: `${band ?? dial_hz / 1000}${receivers.length > 1 ? ` ${receiver}` : ""}`,
    points: points.flatMap(({ time, fft, rms }) =>
      (fft ?? rms) === null ? [] : [[Date.parse(time), fft ?? rms ?? 0]],
    ),
  });
  // The channels of one band hear the same noise, so the one with the most readings stands for them.
  const byUnit = [...groupBy(noise, ({ unit }) => unit)]
    .map(([unit, channels]) => {
      const alike = groupBy(
        channels.map(seriesOf).filter(({ points }) => points.length > 0),
        ({ label }) => label,
      );
      return {
        unit,
        series: [...alike.values()].map((all) => all.reduce((a, b) => (b.points.length > a.points.length ? b : a))),
      };
    })
    .filter(({ series }) => series.length > 0);

  byId("noise-note").textContent = byUnit.map(({ unit }) => unit).join(", then ");
  const shape = {
    width: box.clientWidth,
    height: 200,
    fromMs,
    toMs,
    leastSpan: 10,
    joinMs: Math.max(5 * 60_000, (toMs - fromMs) / 60),
  };
  box.replaceChildren(...byUnit.flatMap(({ unit, series }) => [timeChart(series, { ...shape, unit }), legend(series)]));
  if (byUnit.length === 0) box.append(emptyNote("No readings yet. Each channel gives one every two minutes."));
}

/** One station's SNR, and its Doppler spread if it is a beacon. @param {string} call @param {Spot[]} spots @param {number} fromMs @param {number} toMs */
export function showHistory(call, spots, fromMs, toMs) {
  const box = byId("history");
  byId("history-call").textContent = call || "One station";
  if (spots.length === 0)
    return box.replaceChildren(emptyNote(call ? `${call} was not heard in this time.` : "No spots yet."));
  /** @param {"snr_db" | "spread_hz"} field @returns {Series[]} */
  const seriesOf = (field) =>
    [...groupBy(spots.filter((spot) => spot[field] !== null).reverse(), ({ band }) => band)]
      .sort(([a], [b]) => compareBands(a, b))
      .map(([band, own]) => ({
        colour: bandColour(band),
        label: band ?? "other",
        points: own.map((spot) => [Date.parse(spot.time), spot[field] ?? 0]),
      }));
  const [snr, spread] = [seriesOf("snr_db"), seriesOf("spread_hz")];
  const shape = { width: box.clientWidth, fromMs, toMs, joinMs: -1 };
  box.replaceChildren(
    html("small", {}, "SNR, dB"),
    timeChart(snr, { ...shape, height: spread.length ? 125 : 230, unit: "dB", leastSpan: 10 }),
  );
  if (spread.length)
    box.append(
      html("small", {}, "Doppler spread, Hz"),
      timeChart(spread, { ...shape, height: 95, unit: "Hz", leastSpan: 0.1 }),
    );
  box.append(legend(snr));
}
