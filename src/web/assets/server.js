// Talking to the station.

const TIMEOUT_MS = 15_000;

/** The station's clock less the browser's. */
let clockOffsetMs = 0;

/** The time by the station's clock, which stamps the spots. */
export function nowMs() {
  return Date.now() + clockOffsetMs;
}

/** @param {string} stationTime */
export function setClock(stationTime) {
  clockOffsetMs = Date.parse(stationTime) - Date.now();
}

/** @param {string} route @param {object} parameters Empty ones are left out. */
export function address(route, parameters = {}) {
  return `api/${route}?${new URLSearchParams(Object.entries(parameters).filter(([, value]) => value !== ""))}`;
}

/**
 * @param {string} route
 * @param {object} parameters
 * @returns {Promise<any>}
 */
export async function ask(route, parameters = {}) {
  const response = await fetch(address(route, parameters), { signal: AbortSignal.timeout(TIMEOUT_MS) });
  const answer = await response.json();
  if (answer.error) throw new Error(answer.error);
  return answer;
}

/**
 * Runs a task now, and again some time after each run, while the page is in view. Runs never overlap. The function
 * that is returned brings the next run forward.
 * @param {number} periodMs
 * @param {() => Promise<void>} task
 */
export function keepDoing(periodMs, task) {
  let dueMs = 0;
  let isRunning = false;
  async function tick() {
    if (isRunning || document.hidden || performance.now() < dueMs) return;
    isRunning = true;
    dueMs = performance.now() + periodMs;
    await task().catch((error) => console.warn(error));
    isRunning = false;
  }
  setInterval(tick, 250);
  tick();
  return (withinMs = 0) => {
    dueMs = Math.min(dueMs, performance.now() + withinMs);
    tick();
  };
}

/** Hands on every spot that is stored after the id `after`, across any outage. @param {number} after @param {(spot: Spot) => void} onSpot */
export function followSpots(after, onSpot) {
  let position = after;
  const source = new EventSource(address("events", { after }));
  source.addEventListener("spot", (event) => {
    position = Number(event.lastEventId);
    onSpot(JSON.parse(event.data));
  });
  // The browser retries a broken connection by itself, but not a refused one.
  source.addEventListener("error", () => {
    if (source.readyState === EventSource.CLOSED) setTimeout(() => followSpots(position, onSpot), 5000);
  });
}
