// What only some stations have: a beacon, and channels that follow the Moon.

import { bandLabel, byId, clock, date, html, number, signed } from "./dom.js";

/** @param {Moon} moon */
export function describeMoon({ azimuth_deg, elevation_deg, doppler_hz, doppler_removed, degradation_db }) {
  const doppler = `Doppler ${signed(doppler_hz)} Hz${doppler_removed ? " (removed)" : ""}`;
  return `Moon az ${number(azimuth_deg, 1)}° el ${number(elevation_deg, 1)}°, ${doppler}, degradation ${number(degradation_db, 1)} dB`;
}

/** @param {Sent} sent @param {boolean} isOnAir */
function outcome({ fault, duration_s }, isOnAir) {
  if (fault) return `fault after ${number(duration_s ?? 0)} s: ${fault}`;
  if (duration_s !== null) return `sent, ${number(duration_s)} s`;
  return isOnAir ? "on the air" : "interrupted";
}

/** @param {Sent[]} transmissions Newest first. @param {Part} transmitter */
export function showTransmissions(transmissions, transmitter) {
  byId("beacon").hidden = false;
  byId("beacon-note").textContent = transmitter.reason;
  const rows = transmissions.map((sent, index) =>
    html(
      "tr",
      {},
      html("td", { class: "muted" }, `${date(sent.time)} ${clock(sent.time)}`),
      html("td", {}, bandLabel(sent.band)),
      html("td", { class: "wide" }, sent.mode.toUpperCase()),
      html("td", { class: "number wide" }, `${((sent.dial_hz + sent.audio_hz) / 1000).toFixed(3)} kHz`),
      html("td", { class: "message" }, sent.message),
      html("td", {}, outcome(sent, index === 0 && transmitter.figures.on_air > 0)),
    ),
  );
  byId("transmissions").replaceChildren(...rows);
}
