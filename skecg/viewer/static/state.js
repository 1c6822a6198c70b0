// What the page knows, and the sizes that follow from it. Positions are sample indices.

import { byId } from "./dom.js";

/** Paper speeds in mm/s, and gains in mm/mV. */
export const SPEEDS = [6.25, 12.5, 25, 50, 100, 200, 400, 800];
export const GAINS = [2.5, 5, 10, 20, 40, 80];
export const USUAL_SPEED = 25;
/** The strip holds at least this much paper: ten seconds at the usual speed. */
const STRIP_MM = 250;

export const state = {
  recording: null,
  status: { is_ready: false },
  overview: null,
  /** What the user asked to see. A null speed or gain is chosen by the page. */
  view: { start: 0, leads: [], speed: null, gain: null, level: true },
  /** What is drawn, each as { start, speed, trace, marks }. */
  strip: null,
  closeUp: null,
  /** The selected row with its intervals and limits, and the name of its chosen point. */
  beat: null,
  point: null,
  /** The selected stretch, as { anchor, start, stop }. */
  stretch: null,
  /** The wave that the next click adds. */
  tool: null,
  /** A mark on its way, as { id, point, sample }. */
  moving: null,
  isDragging: false,
  /** Why the page no longer works, once it does not. */
  stopped: null,
};

const listeners = [];
export const onChange = (listener) => listeners.push(listener);

/** Change the state, and draw it. */
export function set(changes = {}) {
  Object.assign(state, changes);
  if (state.recording) for (const listener of listeners) listener();
}

export const clamp = (value, low, high) => Math.max(Math.min(value, high), low);

/** A whole number, so that the grid's lines are evenly spaced on the screen. */
export const pixelsPerMm = () => clamp(Math.floor(byId("paper").clientWidth / STRIP_MM), 3, 8);

/** How many times faster than a person's this heart beats. */
export const heartSpeed = () => state.status.speed ?? 1;

export function paperSpeed() {
  return state.view.speed ?? SPEEDS.findLast((s) => s <= USUAL_SPEED * heartSpeed()) ?? SPEEDS[0];
}

/** How many samples fit across an element at a paper speed. */
export function samplesAcross(id = "paper", speed = paperSpeed()) {
  return Math.max(
    Math.floor((byId(id).clientWidth / pixelsPerMm() / speed) * state.recording.fs),
    1,
  );
}

/** The lead on which the marks are drawn, of those given. */
export function markedLead(leads) {
  return leads.includes(state.status.marked_lead) ? state.status.marked_lead : leads[0];
}

/** A row's points as they are drawn: with the one that is being moved at its new place. */
export function pointsOf(row) {
  const { moving } = state;
  return moving?.id === row.id ? { ...row.points, [moving.point]: moving.sample } : row.points;
}

/** The first and the last sample of some of a row's points, or null if it has none of them. */
export function extent(points, names = Object.keys(points)) {
  const samples = names.filter((name) => name in points).map((name) => points[name]);
  return samples.length ? { first: Math.min(...samples), last: Math.max(...samples) } : null;
}

/** The row that lies nearest to a sample. Where two overlap, the shorter one wins. */
export function nearestRow(rows, sample) {
  const distances = rows.map((row) => {
    const { first, last } = extent(row.points);
    return Math.max(first - sample, sample - last, 0) + (last - first) / state.recording.n_times;
  });
  return rows[distances.indexOf(Math.min(...distances))] ?? null;
}
