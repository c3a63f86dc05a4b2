// A great-circle map: true distance and true bearing from the station at its centre.

import { bandColour, byId, freshContext, groupBy, number, showTip, themeColour } from "./dom.js";

/** @typedef {[number, number, number]} Vector A point on the unit sphere. */
/** @typedef {[number, number]} Pixel */

const EARTH_RADIUS_KM = 6371;
const DEGREE = Math.PI / 180;
/** The reach of the map at each zoom, and the step between its rings. */
const ZOOMS_KM = [
  [1500, 500],
  [3000, 1000],
  [6000, 2000],
  [10_000, 2500],
  [15_000, 5000],
  [Math.PI * EARTH_RADIUS_KM, 5000],
];
/** Each of these depths of the sun adds one shade, so that dusk shows as a band: the grey line. */
const TWILIGHT_DEG = [0, 3, 6, 9, 12];
/** Longer steps between points are halved. Shorter looks smoother near the rim, and draws more slowly. */
const LONGEST_STEP_PX = 10;
const MARGIN_PX = 18;

const canvas = /** @type {HTMLCanvasElement} */ (byId("map"));

/** @type {Vector[][]} */
let coastline = [];
/** @type {{station: Station, heard: HeardStation[]} | null} */
let scene = null;
/** @type {{at: Pixel, heard: HeardStation}[]} */
let markers = [];
/** @type {number | null} Until the user zooms, the map fits what was heard. */
let chosenZoom = null;
let zoom = 0;

/** @param {number} latDeg @param {number} lonDeg @returns {Vector} */
function vector(latDeg, lonDeg) {
  const [lat, lon] = [latDeg * DEGREE, lonDeg * DEGREE];
  return [Math.cos(lat) * Math.cos(lon), Math.cos(lat) * Math.sin(lon), Math.sin(lat)];
}

/** The centre of a Maidenhead square. @param {string} locator */
function locate(locator) {
  const text = locator.toUpperCase();
  let [north, east, size] = [0, 0, 1];
  for (let at = 0; at < text.length; at += 2) {
    const zero = (at % 4 ? "0" : "A").charCodeAt(0);
    size /= [18, 10, 24, 10][at / 2];
    east += (text.charCodeAt(at) - zero) * size;
    north += (text.charCodeAt(at + 1) - zero) * size;
  }
  return vector((north + size / 2) * 180 - 90, (east + size / 2) * 360 - 180);
}

/** @param {Vector} a @param {Vector} b */
function dot(a, b) {
  return a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
}

/** The direction of a weighted sum. @param {[Vector, number][]} terms @returns {Vector} */
function blend(...terms) {
  const [x, y, z] = [0, 1, 2].map((axis) => terms.reduce((sum, [point, weight]) => sum + point[axis] * weight, 0));
  const length = Math.hypot(x, y, z) || 1;
  return [x / length, y / length, z / length];
}

/** East and north at a point. @param {Vector} point @returns {[Vector, Vector]} */
function compass([x, y, z]) {
  const east = blend([[-y, x, 0], 1]);
  return [east, [-z * east[1], z * east[0], x * east[1] - y * east[0]]];
}

class Projection {
  /** @param {Vector} centre @param {number} pxPerRadian */
  constructor(centre, pxPerRadian) {
    this.centre = centre;
    this.pxPerRadian = pxPerRadian;
    const [east, north] = compass(centre);
    this.east = east;
    this.north = north;
  }

  /** @param {Vector} point @returns {Pixel} */
  place(point) {
    const [east, north] = [dot(point, this.east), dot(point, this.north)];
    const across = Math.hypot(east, north) || 1e-12;
    const scale = (Math.atan2(across, dot(point, this.centre)) * this.pxPerRadian) / across;
    return [east * scale, -north * scale];
  }

  /** Adds great-circle arcs through the points to a path. @param {Path2D} path @param {Vector[]} points */
  trace(path, points) {
    /** @param {Vector} from @param {Vector} to @param {number} halvings */
    const arc = (from, to, halvings) => {
      const [start, end] = [this.place(from), this.place(to)];
      if (halvings > 0 && Math.hypot(end[0] - start[0], end[1] - start[1]) > LONGEST_STEP_PX) {
        const middle = blend([from, 1], [to, 1]);
        arc(from, middle, halvings - 1);
        arc(middle, to, halvings - 1);
      } else {
        path.lineTo(...end);
      }
    };
    path.moveTo(...this.place(points[0]));
    for (let at = 1; at < points.length; at++) arc(points[at - 1], points[at], 12);
  }

  /**
   * Fills the area within closed rings. A ring round the station's antipode comes out inside out, which shows by a point
   * that is known to lie outside.
   * @param {CanvasRenderingContext2D} context @param {Vector[][]} rings @param {Vector} outside
   */
  fill(context, rings, outside) {
    const outline = new Path2D();
    for (const ring of rings) this.trace(outline, ring);
    const area = new Path2D(outline);
    const { x, y } = new DOMPoint(...this.place(outside)).matrixTransform(context.getTransform());
    if (context.isPointInPath(outline, x, y, "evenodd")) area.addPath(disc(Math.PI * this.pxPerRadian));
    context.fill(area, "evenodd");
    return outline;
  }
}

/** @param {number} radius @param {Pixel} at */
function disc(radius, at = [0, 0]) {
  const path = new Path2D();
  path.arc(...at, radius, 0, 2 * Math.PI);
  return path;
}

/** @param {CanvasRenderingContext2D} context @param {Projection} projection @param {Vector} sun */
function drawEarth(context, projection, sun) {
  context.fillStyle = themeColour("sea");
  context.fill(disc(Math.PI * projection.pxPerRadian));
  context.fillStyle = themeColour("land");
  context.strokeStyle = themeColour("coast");
  context.lineWidth = 0.6;
  context.stroke(projection.fill(context, coastline, vector(90, 0)));

  const [east, north] = compass(sun);
  context.fillStyle = themeColour("night");
  for (const depth of TWILIGHT_DEG) {
    const ring = Array.from({ length: 121 }, (_, step) =>
      blend(
        [east, Math.cos(3 * step * DEGREE)],
        [north, Math.sin(3 * step * DEGREE)],
        [sun, -Math.tan(depth * DEGREE)],
      ),
    );
    projection.fill(context, [ring], blend([sun, 1], [north, 0.1]));
  }
  context.fillStyle = "#ffd43b";
  context.shadowColor = "#ffb300";
  context.shadowBlur = 14 * devicePixelRatio;
  context.fill(disc(5, projection.place(sun)));
  context.shadowBlur = 0;
}

/** @param {CanvasRenderingContext2D} context @param {Projection} projection @param {HeardStation[]} heard */
function drawPaths(context, projection, heard) {
  markers = [];
  context.lineWidth = 1;
  const dotPx = heard.length > 400 ? 1.8 : 2.8;
  // The busiest band goes underneath.
  for (const [band, stations] of [...groupBy(heard, (one) => one.band)].sort((a, b) => b[1].length - a[1].length)) {
    const [paths, dots] = [new Path2D(), new Path2D()];
    for (const station of stations) {
      const there = locate(station.grid ?? "");
      const at = projection.place(there);
      projection.trace(paths, [station.reporter_grid ? locate(station.reporter_grid) : projection.centre, there]);
      dots.addPath(disc(dotPx, at));
      markers.push({ at, heard: station });
    }
    context.strokeStyle = context.fillStyle = bandColour(band);
    context.globalAlpha = Math.max(0.12, Math.min(0.7, 5 / Math.sqrt(heard.length)));
    context.stroke(paths);
    context.globalAlpha = 1;
    context.fill(dots);
  }
}

/** @param {CanvasRenderingContext2D} context @param {number} radius */
function drawScales(context, radius) {
  const [reachKm, stepKm] = ZOOMS_KM[zoom];
  context.strokeStyle = context.fillStyle = themeColour("muted");
  context.textAlign = "center";
  context.textBaseline = "middle";
  context.lineWidth = 0.5;
  context.stroke(disc(radius));
  for (let bearing = 0; bearing < 360; bearing += 30) {
    context.save();
    context.rotate(bearing * DEGREE);
    context.translate(0, -radius - 10);
    if (bearing > 90 && bearing < 270) context.rotate(Math.PI);
    context.fillText(bearing % 90 ? `${bearing}°` : "NESW"[bearing / 90], 0, 0);
    context.restore();
  }
  context.setLineDash([2, 4]);
  for (let km = stepKm; km < reachKm - 100; km += stepKm) {
    context.stroke(disc((radius * km) / reachKm));
    context.fillText(`${number(km)} km`, 0, (radius * km) / reachKm + 8);
  }
  context.setLineDash([]);
}

export function drawMap() {
  const radius = canvas.clientWidth / 2 - MARGIN_PX;
  if (!scene || radius <= 0) return;
  const centre = locate(scene.station.grid);
  const nearest = Math.min(1, ...scene.heard.map((heard) => dot(centre, locate(heard.grid ?? ""))));
  const farthestKm = scene.heard.length ? Math.acos(nearest) * EARTH_RADIUS_KM : Number.POSITIVE_INFINITY;
  zoom = chosenZoom ?? Math.min(ZOOMS_KM.length - 1, ZOOMS_KM.filter(([km]) => km < farthestKm * 1.05).length);
  const projection = new Projection(centre, (radius * EARTH_RADIUS_KM) / ZOOMS_KM[zoom][0]);

  const context = freshContext(canvas);
  context.translate(canvas.clientWidth / 2, canvas.clientHeight / 2);
  context.save();
  context.clip(disc(radius));
  drawEarth(context, projection, vector(scene.station.sun.lat_deg, scene.station.sun.lon_deg));
  drawPaths(context, projection, scene.heard);
  context.restore();
  drawScales(context, radius);
  context.fillStyle = themeColour("text");
  context.strokeStyle = themeColour("card");
  context.lineWidth = 2;
  context.fill(disc(5));
  context.stroke(disc(5));
}

/** @param {Station} station @param {HeardStation[]} heard @param {boolean} isCutShort */
export function showMap(station, heard, isCutShort) {
  scene = { station, heard: heard.filter((one) => one.grid) };
  byId("map-note").textContent =
    `${isCutShort ? "the latest " : ""}${number(scene.heard.length)} from ${station.grid}, with the grey line`;
  drawMap();
}

canvas.addEventListener("pointermove", (event) => {
  const [x, y] = [event.offsetX - canvas.clientWidth / 2, event.offsetY - canvas.clientHeight / 2];
  const near = markers.filter(({ at }) => Math.hypot(at[0] - x, at[1] - y) < 7).map(({ heard }) => heard);
  /** @param {HeardStation} heard */
  const describe = ({ call, grid, band, snr_db, distance_km }) =>
    `${call} · ${grid} · ${band ?? "other"} · ${number(snr_db)} dB · ${number(distance_km ?? 0)} km`;
  canvas.dataset.tip = near.slice(0, 8).map(describe).join("\n");
  canvas.dataset.call = near[0]?.call ?? "";
  canvas.style.cursor = near.length ? "pointer" : "";
});
canvas.addEventListener("pointerleave", (event) => showTip(event, null));

for (const [id, step] of Object.entries({ "zoom-in": -1, "zoom-out": 1 })) {
  byId(id).addEventListener("click", () => {
    chosenZoom = Math.max(0, Math.min(ZOOMS_KM.length - 1, zoom + step));
    drawMap();
  });
}

fetch("coastline.json").then(async (response) => {
  /** @type {number[][]} Longitudes and latitudes by turns, in tenths of a degree. */
  const rings = await response.json();
  coastline = rings.map((ring) =>
    Array.from({ length: ring.length / 2 }, (_, at) => vector(ring[2 * at + 1] / 10, ring[2 * at] / 10)),
  );
  drawMap();
});
