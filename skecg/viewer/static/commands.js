// What the buttons and keys do. A command reads the state inside its task, once the commands
// before it have been carried out.

import { get, post } from "./api.js";
import { byId } from "./dom.js";
import { bringIntoView, enqueue, load, look, say, select, send } from "./session.js";
import { SPEEDS, clamp, paperSpeed, samplesAcross, set, state } from "./state.js";
import { WAVES, WAVE_OF, count } from "./words.js";

/** The share of the strip that is shown again after a page is turned. */
const PAGE_OVERLAP = 0.08;

/** The row that the walk from the least certain beat upward visited last. */
let lastUncertain = null;

function go(kind, backwards) {
  enqueue(async () => {
    const edge = backwards ? state.view.start + samplesAcross() : state.view.start - 1;
    const query = { sample: state.beat?.time ?? edge, id: lastUncertain, backwards };
    const { id, sample } = await get(`next/${kind}`, query);
    if (kind === "uncertain") lastUncertain = id;
    bringIntoView(sample);
    await load({ id });
  });
}

function moveTo(findStart) {
  enqueue(() => {
    state.view.start = findStart();
    return load();
  });
}

/** Edit the selected beat. `describe` gives the action and its details, or nothing to do. */
function editBeat(describe) {
  enqueue(async () => {
    const [action, details] = (state.beat && describe(state.beat, state.point)) ?? [];
    if (action) await send(action, { row_id: state.beat.id, ...details });
  });
}

function editStretch(action, details = {}) {
  const { stretch } = state;
  if (!stretch) return say("Drag across the paper to select a stretch first.");
  enqueue(async () => {
    await send(action, { start: stretch.start, stop: stretch.stop, ...details });
    if (state.stretch === stretch) set({ stretch: null });
    if (action === "mark_readable")
      say("Add the beats of that stretch, and then mark it as reviewed.");
  });
}

/** Mark what is drawn as reviewed. The next page opens with the beat that this one cut. */
async function acceptPage() {
  const { start, trace } = state.strip;
  const stop = Math.min(
    start + Math.round(trace.values[0].length * trace.step),
    state.recording.n_times,
  );
  await send("mark_reviewed", { start, stop });
  if (stop === state.recording.n_times) return say("This was the last page.");
  const reviewedTo = Math.min(state.overview.reviewed.findLast(([first]) => first < stop)[1], stop);
  state.view.start = reviewedTo - PAGE_OVERLAP * samplesAcross();
  await load();
}

async function save() {
  say("Saving…");
  await send("save");
  const { reviewed } = state.overview.counts;
  say(
    reviewed
      ? `Saved, with ${count(reviewed)} reviewed beat${reviewed === 1 ? "" : "s"} to train on.`
      : "Saved. No beat is marked as reviewed yet, so training would use none.",
  );
}

async function stop() {
  await post("close");
  const { is_dirty, is_saved } = state.status;
  const fate = is_dirty ? " Your unsaved edits are kept for next time." : "";
  set({
    stopped: `The viewer has closed.${is_saved ? ` Your review is in ${state.recording.output}` : fate}`,
  });
}

function closeDialog() {
  document.querySelector("dialog[open]")?.close();
}

export function addWave(wave, sample) {
  enqueue(async () => {
    await send("add_wave", { wave, sample });
    set({ tool: null });
  });
}

/** Send the mark that was dragged. It is drawn at its new place until the answer comes. */
export function dropMark() {
  const { moving } = state;
  enqueue(async () => {
    try {
      await send("move_point", { row_id: moving.id, point: moving.point, sample: moving.sample });
    } finally {
      if (state.moving === moving) set({ moving: null });
    }
  });
}

export const commands = {
  next: (kind) => go(kind, false),
  previous: (kind) => go(kind, true),
  turnPage: (pages) =>
    moveTo(() => state.view.start + pages * (1 - PAGE_OVERLAP) * samplesAcross()),
  goToEnd: (share) => moveTo(() => share * state.recording.n_times),

  /** Change the paper speed, and keep the selected beat where it is on the screen. */
  setSpeed(speed) {
    const pivot = state.beat?.time ?? state.view.start + samplesAcross() / 2;
    look({ speed, start: pivot - ((pivot - state.view.start) * paperSpeed()) / speed });
  },
  stepSpeed(steps) {
    commands.setSpeed(SPEEDS[clamp(SPEEDS.indexOf(paperSpeed()) + steps, 0, SPEEDS.length - 1)]);
  },
  toggleLead(text) {
    const [lead, shown] = [Number(text), state.view.leads];
    const leads = shown.includes(lead) ? shown.filter((each) => each !== lead) : [...shown, lead];
    if (leads.length) look({ leads: leads.sort((a, b) => a - b) });
  },
  toggleAllLeads() {
    const all = state.recording.leads.map((_, lead) => lead);
    const one = state.status.marked_lead ?? state.recording.usual_lead;
    look({ leads: state.view.leads.length === all.length ? [one] : all });
  },

  chooseTool(wave) {
    set({ tool: state.tool === wave ? null : wave });
    if (state.tool) say(`Click on the peak of the new ${WAVES[wave].name}.`);
  },
  choosePoint: (point) => select(state.beat, point === state.point ? null : point),
  stepPoint(steps) {
    enqueue(() => {
      const names = [
        null,
        ...Object.keys(WAVE_OF).filter((name) => name in (state.beat?.points ?? {})),
      ];
      set({ point: names.at((names.indexOf(state.point) + steps) % names.length) });
    });
  },
  nudge: (samples) =>
    editBeat(
      (beat, point) => point && ["move_point", { point, sample: beat.points[point] + samples }],
    ),
  addPoint: (point) => editBeat(() => ["add_point", { point }]),
  deletePoint: (point) => editBeat(() => ["delete_point", { point }]),
  deleteSelected: () =>
    editBeat((_, point) => (point ? ["delete_point", { point }] : ["delete_beat"])),
  setType: (beat_type = null) => editBeat(() => ["set_beat_type", { beat_type }]),
  toggleConduction: () => editBeat(() => ["toggle_conduction"]),

  editStretch,
  markUnreadable: (cause) => editStretch("mark_unreadable", { cause }),
  setRhythm: (rhythm) => editStretch("set_rhythm", { rhythm }),
  acceptPage: () => enqueue(acceptPage),
  markReviewed: () => (state.stretch ? editStretch("mark_reviewed") : enqueue(acceptPage)),

  undo: () => enqueue(() => send("undo")),
  redo: () => enqueue(() => send("redo")),
  save: () => enqueue(save),
  cancel: () => set({ tool: null, stretch: null, point: null }),
  help: () => byId("help").showModal(),
  dismissNotices: () => byId("notices").remove(),
  closeDialog,
  close: () => enqueue(() => (state.status.is_dirty ? byId("closing").showModal() : stop())),
  stop() {
    closeDialog();
    enqueue(stop);
  },
  saveAndStop() {
    closeDialog();
    enqueue(() => save().then(stop));
  },
};
