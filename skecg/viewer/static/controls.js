// The header, the toolbar and the keys.

import { commands } from "./commands.js";
import { button, byId, update } from "./dom.js";
import { addAtPointer, cancelPress } from "./pointer.js";
import { look, say } from "./session.js";
import { GAINS, SPEEDS, paperSpeed, set, state } from "./state.js";
import { MINUTE_MS, clock, duration, milliseconds, parseClock } from "./words.js";

/** Up to this length, a stretch is also given as the rate of beats that far apart. */
const LONGEST_RR_MS = 6000;

/** Keys that go on while they are held down. None of them deletes or vouches for anything. */
const REPEATING_KEYS = {
  arrowright: () => commands.next("beat"),
  arrowleft: () => commands.previous("beat"),
  e: () => commands.next("ectopic"),
  "shift+e": () => commands.previous("ectopic"),
  u: () => commands.next("uncertain"),
  "shift+u": () => commands.previous("uncertain"),
  pagedown: () => commands.turnPage(1),
  pageup: () => commands.turnPage(-1),
  arrowdown: () => commands.stepPoint(1),
  arrowup: () => commands.stepPoint(-1),
  "shift+arrowright": () => commands.nudge(1),
  "shift+arrowleft": () => commands.nudge(-1),
  "ctrl+z": commands.undo,
  "ctrl+shift+z": commands.redo,
  "ctrl+y": commands.redo,
};
const KEYS = {
  ...REPEATING_KEYS,
  home: () => commands.goToEnd(0),
  end: () => commands.goToEnd(1),
  "+": () => commands.stepSpeed(1),
  "=": () => commands.stepSpeed(1),
  "-": () => commands.stepSpeed(-1),
  p: () => addAtPointer("p"),
  q: () => addAtPointer("qrs"),
  t: () => addAtPointer("t"),
  n: () => commands.setType("N"),
  s: () => commands.setType("S"),
  v: () => commands.setType("V"),
  j: commands.toggleConduction,
  delete: commands.deleteSelected,
  backspace: commands.deleteSelected,
  r: commands.markReviewed,
  "shift+r": () => commands.editStretch("mark_unreviewed"),
  x: () => commands.markUnreadable("noise"),
  "shift+x": () => commands.editStretch("mark_readable"),
  "ctrl+s": commands.save,
  "?": commands.help,
  escape: commands.cancel,
};

function keyName(event) {
  // Which signs need Shift depends on the keyboard, so it counts only with letters and named keys.
  const isShifted = event.shiftKey && /^[a-z]/i.test(event.key);
  const modifiers = `${event.ctrlKey || event.metaKey ? "ctrl+" : ""}${isShifted ? "shift+" : ""}`;
  return modifiers + event.key.toLowerCase();
}

function pressKey(event) {
  const isElsewhere =
    event.target.matches("#clock, select") || document.querySelector("dialog[open]");
  const name = keyName(event);
  if (isElsewhere || event.altKey || state.stopped || !Object.hasOwn(KEYS, name)) return;
  event.preventDefault();
  if (state.isDragging) return name === "escape" && cancelPress();
  const isBehind = document.body.ariaBusy === "true";
  if (!event.repeat || (name in REPEATING_KEYS && !isBehind)) KEYS[name]();
}

function goToTypedTime(event) {
  if (event.key === "Escape") event.target.blur();
  if (event.key !== "Enter") return;
  const { fs, n_times } = state.recording;
  const start = parseClock(event.target.value) * fs;
  if (!(start <= n_times))
    return say(`Type a time from 0:00 to ${clock(Math.floor(n_times / fs))}.`, true);
  event.target.blur();
  look({ start });
}

export function listenToControls() {
  const { name, fs, n_times, leads, output } = state.recording;
  document.title = `${name} – skecg`;
  byId("name").textContent = name;
  const nLeads = `${leads.length} lead${leads.length === 1 ? "" : "s"}`;
  byId("facts").textContent = `${duration(n_times / fs)} · ${Number(fs.toFixed(2))} Hz · ${nLeads}`;
  byId("save").title = `Save as ${output} (Ctrl+S)`;
  byId("speed").append(...SPEEDS.map((speed) => new Option(`${speed} mm/s`, speed)));
  byId("gain").append(...["", ...GAINS].map((gain) => new Option("", gain)));

  const onChoice = (id, choose) =>
    byId(id).addEventListener("change", ({ target }) => {
      choose(target);
      target.blur(); // so that the keys work again
    });
  onChoice("speed", ({ value }) => commands.setSpeed(Number(value)));
  onChoice("gain", ({ value }) => set({ view: { ...state.view, gain: Number(value) || null } }));
  onChoice("level", ({ checked }) => look({ level: checked }));
  byId("clock").addEventListener("keydown", goToTypedTime);
  byId("clock").addEventListener("focus", ({ target }) => target.select());
  byId("clock").addEventListener("blur", () => set());
  document.addEventListener("keydown", pressKey);
  document.addEventListener("click", (event) => {
    const { command, argument } = event.target.closest("[data-command]")?.dataset ?? {};
    if (command) commands[command](argument);
  });
}

function calipers({ start, stop }) {
  const ms = ((stop - start) * 1000) / state.recording.fs;
  if (ms > LONGEST_RR_MS) return duration(ms / 1000);
  return `${milliseconds(ms)} ms · ${Math.round(MINUTE_MS / ms)} bpm`;
}

function leadButtons() {
  const { leads } = state.recording;
  const buttons = leads.map(({ name }, lead) => {
    const title =
      lead === state.status.marked_lead ? `${name}: the marks belong to this lead` : name;
    return button(name, "toggleLead", lead, {
      title,
      "aria-pressed": state.view.leads.includes(lead),
    });
  });
  const hasAll = state.view.leads.length === leads.length;
  return leads.length > 2
    ? [...buttons, button(hasAll ? "One" : "All", "toggleAllLeads")]
    : buttons;
}

export function drawControls() {
  const { status, recording, stretch } = state;
  for (const control of document.querySelectorAll(
    "#save, .needs-marks button, button.needs-marks",
  )) {
    control.disabled = !status.is_ready;
  }
  for (const [id, verb, key] of [
    ["undo", "Undo", "Z"],
    ["redo", "Redo", "Y"],
  ]) {
    Object.assign(byId(id), {
      disabled: !status[id],
      title: status[id] ? `${verb}: ${status[id]} (Ctrl+${key})` : "",
    });
  }
  Object.assign(byId("saved"), {
    textContent: status.is_dirty
      ? "Unsaved edits"
      : status.is_saved
        ? `Saved in ${recording.output_name}`
        : "",
    className: status.is_dirty ? "dirty" : "",
  });
  if (byId("notices")) {
    byId("notices").hidden = !status.notices?.length;
    byId("notice-text").textContent = status.notices?.join("\n") ?? "";
  }
  if (document.activeElement !== byId("clock")) {
    byId("clock").value = clock((state.strip?.start ?? 0) / recording.fs, 1);
  }
  update(byId("leads"), leadButtons());
  byId("speed").value = paperSpeed();
  for (const tool of byId("tools").children)
    tool.ariaPressed = tool.dataset.argument === state.tool;
  byId("stretch").hidden = !stretch;
  if (stretch) byId("calipers").value = calipers(stretch);
}

export function drawStopped() {
  if (!state.stopped) return;
  Object.assign(byId("stopped"), { hidden: false, textContent: state.stopped });
  document.body.classList.add("stopped");
  for (const part of document.querySelectorAll("header, main")) part.inert = true;
}
