// Keep the state in step with the server. All requests wait in one queue, so that each edit is
// made on the marks that the edit before it left.

import { Refusal, Unreachable, get, getWindow, post } from "./api.js";
import { byId } from "./dom.js";
import {
  SPEEDS,
  clamp,
  extent,
  heartSpeed,
  nearestRow,
  paperSpeed,
  samplesAcross,
  set,
  state,
} from "./state.js";

const MESSAGE_MS = 5000;
const POLL_MS = { loading: 200, ready: 1000 };
/** The close-up shows at least this much around a person's R peak. */
const CLOSE_UP_S = { before: 0.35, after: 0.55 };
/** A beat nearer than this share of the strip to its edge counts as out of view. */
const EDGE = 0.04;
const LOST =
  "The viewer has stopped. The edits that it took are kept: start it again in the same way to go on.";

let queue = Promise.resolve();
let nWaiting = 0;
let isReloadWaiting = false;
let messageTimer;

export function say(text, isError = false) {
  const message = byId("message");
  Object.assign(message, { textContent: text, hidden: false, className: isError ? "error" : "" });
  clearTimeout(messageTimer);
  messageTimer = setTimeout(() => (message.hidden = true), MESSAGE_MS * (isError ? 2 : 1));
}

/** Run a task after those before it. The page counts as busy until it is drawn. */
export function enqueue(task) {
  nWaiting += 1;
  document.body.ariaBusy = "true";
  queue = queue
    .then(() => state.stopped || task())
    .catch(explain)
    .finally(() => (document.body.ariaBusy = String(--nWaiting > 0)));
}

function explain(error) {
  if (error instanceof Unreachable) {
    set({ stopped: state.stopped ?? LOST });
  } else if (error instanceof Refusal) {
    say(error.message, true);
  } else {
    say(`The page has a fault: ${error.message}`, true);
    reportError(error);
  }
}

/**
 * Fetch and draw the view. The row `id` is selected if it is in view. If not, the one nearest to
 * the last selection is, or to the middle. `revision` is that of the marks which the user knows of.
 */
export async function load({ id = state.beat?.id, revision = state.status.revision } = {}) {
  const { view, recording } = state;
  const [speed, length] = [paperSpeed(), samplesAcross()];
  const start = (view.start = clamp(Math.round(view.start), 0, recording.n_times - length));
  const { status, ...shown } = await getWindow(start, start + length, view.leads, view.level);
  const rows = shown.marks?.rows ?? [];
  const last = state.beat?.time;
  const near = start <= last && last < start + length ? last : start + length / 2;
  const row = rows.find((each) => each.id === id) ?? nearestRow(rows, near);
  const isNew = status.is_ready && status.revision !== state.overview?.revision;
  const [selection, overview] = await Promise.all([
    loadBeat(row),
    isNew ? get("overview") : state.overview,
  ]);
  if (revision !== undefined && status.revision !== revision) {
    say("The marks were changed in another tab. This page now shows those changes.");
  }
  if (isNew) overview.revision = status.revision;
  set({ status, overview, strip: { start, speed, ...shown }, ...selection });
  history.replaceState(null, "", `#${new URLSearchParams({ start, leads: view.leads.join(" ") })}`);
}

async function loadBeat(row) {
  if (!row) return { beat: null, closeUp: null, point: null };
  const { leads, level } = state.view;
  const { start, speed } = frameCloseUp(row);
  const stop = start + samplesAcross("close-up", speed);
  const withMarked = [...new Set([state.status.marked_lead ?? leads[0], ...leads])];
  const [{ beat }, { trace, marks }] = await Promise.all([
    get("beat", { id: row.id }),
    getWindow(start, stop, withMarked, level),
  ]);
  const keepsPoint = beat && beat.id === state.beat?.id && state.point in beat.points;
  return { beat, closeUp: { start, speed, trace, marks }, point: keepsPoint ? state.point : null };
}

/** Choose the fastest paper that holds a row. It stays still while that row is edited. */
function frameCloseUp(row) {
  const { first, last } = extent(row.points);
  const old = state.closeUp;
  if (old && row.id === state.beat?.id) {
    if (old.start < first && last < old.start + samplesAcross("close-up", old.speed)) return old;
  }
  const second = state.recording.fs / heartSpeed();
  const from = Math.min(first, row.time - CLOSE_UP_S.before * second);
  const to = Math.max(last, row.time + CLOSE_UP_S.after * second);
  const speed = SPEEDS.findLast((s) => samplesAcross("close-up", s) > to - from) ?? SPEEDS[0];
  return { start: Math.round((from + to - samplesAcross("close-up", speed)) / 2), speed };
}

/** Change the view. Changes that come faster than they can be drawn are drawn as one. */
export function look(changes = {}) {
  Object.assign(state.view, changes);
  if (isReloadWaiting) return;
  isReloadWaiting = true;
  enqueue(() => {
    isReloadWaiting = false;
    return load();
  });
}

/** Move the view to a sample, unless it shows that already. */
export function bringIntoView(sample) {
  const length = samplesAcross();
  const place = (sample - state.view.start) / length;
  if (place < EDGE || place > 1 - EDGE) state.view.start = sample - length / 2;
}

/** Select a row that is drawn, and perhaps one of its points. */
export function select(row, point = null) {
  enqueue(async () => {
    const selection = row.id === state.beat?.id ? {} : await loadBeat(row);
    set({ ...selection, point });
  });
}

/** Ask the server for an edit, an undo or a save, and return its answer. Call it from a task. */
export async function send(action, details = {}) {
  try {
    const answer = await post(action, { ...details, revision: state.status.revision });
    if (action === "undo" || action === "redo") bringIntoView(answer.sample);
    const isOfOneRow = !("start" in details) && answer.id !== null;
    await load({ id: isOfOneRow ? answer.id : undefined, revision: answer.status.revision });
    return answer;
  } catch (error) {
    if (error.isStale) await load();
    throw error;
  }
}

/** Show the marks when they first come: from the first beat, unless the user has moved. */
async function showMarks(status) {
  if (!state.status.is_ready) state.status = status;
  const { view } = state;
  if (status.marked_lead !== null && !view.leads.includes(status.marked_lead)) {
    view.leads = [status.marked_lead, ...view.leads].sort((a, b) => a - b);
  }
  if (view.start === 0 && status.first_sample > samplesAcross()) bringIntoView(status.first_sample);
  set(); // the notices take their room before the paper is measured
  await load();
}

/** Draw, then follow the progress of the delineation, and then what other tabs do. */
export async function follow() {
  let hasMarks = state.status.is_ready;
  enqueue(() => (hasMarks ? showMarks(state.status) : load()));
  while (!state.stopped) {
    await new Promise((wake) => setTimeout(wake, POLL_MS[hasMarks ? "ready" : "loading"]));
    try {
      const known = state.status;
      const status = await get("status");
      const isCalm = known === state.status && !nWaiting && !state.isDragging;
      if (status.is_ready && !hasMarks) enqueue(() => showMarks(status));
      else if (isCalm && status.revision !== known.revision) look();
      else if (isCalm && JSON.stringify(status) !== JSON.stringify(known)) set({ status });
      hasMarks = status.is_ready;
    } catch (error) {
      explain(error);
    }
  }
}
