// The selected beat's numbers, and the buttons that edit it.

import { button, byId, html, update } from "./dom.js";
import { state } from "./state.js";
import {
  BEAT_TYPES,
  MINUTE_MS,
  RHYTHMS,
  WAVES,
  clock,
  count,
  milliseconds,
  pointName,
} from "./words.js";

const INTERVALS = {
  rr: ["RR", "ms"],
  p: ["P", "ms"],
  pr: ["PR", "ms"],
  qrs: ["QRS", "ms"],
  qt: ["QT", "ms"],
  qtc_bazett: ["QTc", "Bazett"],
  qtc_fridericia: ["QTc", "Fridericia"],
};

function figure(id, name, text, note) {
  const value = html("dd", {}, html("span", { id }, text ?? "–"), html("small", {}, note));
  return html("div", {}, html("dt", {}, name), value);
}

function figures({ intervals }) {
  const rate = intervals.rr ? String(Math.round(MINUTE_MS / intervals.rr)) : null;
  return [
    figure("rate", "Rate", rate, "bpm"),
    ...Object.entries(INTERVALS).map(([key, [name, note]]) =>
      figure(
        `interval-${key}`,
        name,
        intervals[key] === null ? null : milliseconds(intervals[key]),
        note,
      ),
    ),
  ];
}

function facts(beat) {
  return [
    "r_peak" in beat.points && `Beat ${count(beat.number)}`,
    RHYTHMS[beat.rhythm],
    beat.certainty !== null && `certainty ${Math.floor(100 * beat.certainty)}%`,
    beat.is_reviewed && "✓ reviewed",
  ].filter(Boolean);
}

/** One button a point: it chooses the point if the beat has it, and otherwise adds it. */
function pointButtons(beat, wave) {
  const { name, peak, points } = WAVES[wave];
  if (!(peak in beat.points)) {
    const look = { class: "absent", "aria-pressed": state.tool === wave };
    return [button(`Add a ${name}${wave === "qrs" ? "" : " wave"}`, "chooseTool", wave, look)];
  }
  const buttons = Object.entries(points).map(([point, text]) =>
    point in beat.points
      ? button(text, "choosePoint", point, {
          title: pointName(point),
          "aria-pressed": point === state.point,
        })
      : button(`+${text}`, "addPoint", point, {
          title: `Add the ${pointName(point)}`,
          class: "absent",
        }),
  );
  const title = `Delete the ${name}${wave === "qrs" ? " and its T wave" : " wave"}`;
  return [
    ...buttons,
    button("×", "deletePoint", peak, { title, "aria-label": title, class: "remove" }),
  ];
}

export function drawBeat() {
  const { beat, point } = state;
  byId("no-beat").hidden = Boolean(beat);
  byId("no-beat").textContent = state.overview
    ? "No beat is marked on this page. Press → for the next one, or add one with + QRS."
    : "You can look through the trace while the waves are found.";
  for (const id of ["measures", "editor"]) byId(id).style.visibility = beat ? "" : "hidden";
  if (!beat) return;

  const hasQrs = "r_peak" in beat.points;
  const kind = hasQrs
    ? (BEAT_TYPES[beat.beat_type] ?? "Beat of unknown type")
    : "P wave without a QRS";
  byId("beat-title").textContent = `${kind} at ${clock(beat.time / state.recording.fs, 2)}`;
  byId("beat-facts").textContent = facts(beat).join(" · ");
  update(byId("intervals"), figures(beat));
  for (const choice of byId("types").children) {
    choice.disabled = !hasQrs;
    choice.ariaPressed = hasQrs && (choice.dataset.argument ?? null) === beat.beat_type;
  }
  for (const wave of Object.keys(WAVES)) update(byId(`points-${wave}`), pointButtons(beat, wave));
  Object.assign(byId("conduction"), {
    textContent: hasQrs ? "P not conducted" : "Join to next QRS",
    title: hasQrs ? "Give the P wave a row of its own (J)" : "This P wave is conducted (J)",
    disabled: !("p_peak" in beat.points),
  });
  byId("delete").textContent = `Delete ${point ? pointName(point) : hasQrs ? "beat" : "P wave"}`;
}
