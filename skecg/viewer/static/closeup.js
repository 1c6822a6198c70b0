// The selected beat on fast paper, with its intervals as brackets and the other leads behind it.

import { box, byId, label, line, svg } from "./dom.js";
import { gaps, handles, selection } from "./overlay.js";
import { Paper } from "./paper.js";
import { extent, pixelsPerMm, pointsOf, state } from "./state.js";
import { WAVES, WAVE_OF, isPeak, milliseconds } from "./words.js";

const GAINS = [1, 2.5, 5, 7.5, 10, 15, 20, 30, 40, 60, 80, 160];
/** Pixels kept free above the trace, and below it for the brackets. */
const MARGIN = { top: 16, bottom: 58 };
/** Each bracket's ends and colour, and its height in pixels above the lower edge. */
const BRACKETS = {
  pr: { name: "PR", from: "p_on", to: "qrs_on", wave: "p", rise: 34 },
  qrs: { name: "QRS", from: "qrs_on", to: "qrs_off", wave: "qrs", rise: 34 },
  qt: { name: "QT", from: "qrs_on", to: "t_off", wave: "t", rise: 10 },
};

export const paper = new Paper(byId("close-up"));

/** The first lead fills the height, and the others that share its unit lie faintly behind it. */
function layOut({ trace }, height) {
  const known = trace.values[0].filter((value) => !Number.isNaN(value));
  const high = known.reduce((a, b) => Math.max(a, b), 0);
  const low = known.reduce((a, b) => Math.min(a, b), 0);
  const [mm, room] = [pixelsPerMm(), height - MARGIN.top - MARGIN.bottom];
  const toFill = room / mm / (high - low || 1);
  const hasUnit = (lead) => state.recording.leads[lead].has_unit;
  const [marked, ...others] = trace.leads;
  const gain = hasUnit(marked) ? (GAINS.findLast((each) => each <= toFill) ?? toFill) : toFill;
  const level = Math.round(MARGIN.top + room / 2 + ((high + low) / 2) * gain * mm);
  const behind = others.filter((lead) => hasUnit(lead) && hasUnit(marked));
  return [
    ...behind.map((lead) => ({ lead, gain, level, isFaint: true })),
    { lead: marked, gain, level, hasWaves: true },
  ];
}

function shades(points) {
  return Object.entries(WAVES).flatMap(([wave, { points: names }]) => {
    const span = extent(points, Object.keys(names));
    return span
      ? [box(`wave-shade ${wave}`, paper.x(span.first), paper.x(span.last), 0, paper.height)]
      : [];
  });
}

function guides(points) {
  return Object.entries(points).flatMap(([point, sample]) => {
    if (isPeak(point)) return [];
    const classes = `guide ${WAVE_OF[point]}${point === state.point ? " chosen" : ""}`;
    return [line(classes, paper.x(sample), 0, paper.x(sample), paper.height)];
  });
}

/** Where the delineator thinks that each boundary may lie, if it was asked. */
function ranges(beat) {
  return Object.entries(beat.ranges).map(([point, [low, high]]) =>
    line(`range ${WAVE_OF[point]}`, paper.x(low), 4, paper.x(high), 4),
  );
}

function brackets(beat, points) {
  return Object.entries(BRACKETS).flatMap(([interval, { name, from, to, wave, rise }]) => {
    if (beat.intervals[interval] === null) return [];
    const [left, right, y] = [paper.x(points[from]), paper.x(points[to]), paper.height - rise];
    const text = `${name} ${milliseconds(((points[to] - points[from]) * 1000) / state.recording.fs)}`;
    // A QRS is narrower than its label, which may run on over the ST segment.
    const [x, side] = interval === "qrs" ? [left + 3, "from-left"] : [(left + right) / 2, ""];
    return [
      svg("path", { class: `bracket ${wave}`, d: `M${left} ${y - 4}v8m0 -4H${right}m0 -4v8` }),
      label(`bracket-name on-paper ${wave} ${side}`, x, y - 6, text),
    ];
  });
}

function caption() {
  const { name, has_unit } = state.recording.leads[paper.lane.lead];
  const gain = has_unit ? `${Number(paper.lane.gain.toPrecision(3))} mm/mV` : "no unit";
  return [
    label("strong on-paper from-left", 10, 20, name),
    label(
      "on-paper from-right",
      paper.width - 10,
      paper.height - 8,
      `${paper.view.speed} mm/s · ${gain}`,
    ),
  ];
}

export function drawCloseUp() {
  const { beat, closeUp } = state;
  paper.handles = [];
  // Its width frames the next beat, so it keeps its place when there is none.
  paper.element.style.visibility = beat ? "" : "hidden";
  if (!beat) return;
  const height = paper.element.clientHeight;
  paper.draw(closeUp, layOut(closeUp, height), height);
  paper.lane = paper.lanes.at(-1);
  const points = pointsOf(beat);
  const neighbours = closeUp.marks.rows.filter((row) => row.id !== beat.id);
  paper.layer.replaceChildren(
    ...shades(points),
    ...gaps(paper),
    ...selection(paper),
    ...guides(points),
    ...ranges(beat),
    ...brackets(beat, points),
    ...handles(paper, paper.lane, neighbours, 5),
    ...handles(paper, paper.lane, [beat], 8, true),
    ...caption(),
  );
}
