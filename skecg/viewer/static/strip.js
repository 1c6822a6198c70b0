// The strip: the chosen leads on paper, with the beats' labels above and the time below.

import { box, byId, label, line, svg } from "./dom.js";
import { across, gaps, handles, selection } from "./overlay.js";
import { Paper } from "./paper.js";
import {
  GAINS,
  USUAL_SPEED,
  clamp,
  extent,
  heartSpeed,
  markedLead,
  pixelsPerMm,
  pointsOf,
  state,
} from "./state.js";
import { RHYTHMS, WAVES, clock, milliseconds } from "./words.js";

/** With more leads than fit at this height, the paper scrolls. */
const LEAST_LANE_MM = 15;
const USUAL_GAIN = 10;
/** A trace that would be lower than this share of its lane gets twice the usual gain. */
const SMALL_TRACE = 0.4;
const TICK_STEPS_S = [0.1, 0.2, 0.5, 1, 2, 5, 10];
const LEAST_TICK_PX = 90;
const LEAST_RR_PX = 46;
const LEAD_NAME_PX = 20;
const LONGEST_NAME = { bold: 5, plain: 8 };
/** The heights, in pixels from the top, of what stands above the paper. */
const ABOVE = { rhythm: 0, beat: 29, p: 39, qrs: 45, t: 45 };

export const paper = new Paper(byId("paper"));

const height = (lead) => state.recording.leads[lead].high - state.recording.leads[lead].low;

/** The gain in mm/mV of the leads that have a unit: the usual one, if it suits them. */
function chooseGain(leads, laneMm) {
  const tallest = Math.max(...leads.filter((i) => state.recording.leads[i].has_unit).map(height));
  if (tallest * USUAL_GAIN < SMALL_TRACE * laneMm) return 2 * USUAL_GAIN;
  return GAINS.findLast((gain) => gain <= USUAL_GAIN && gain * tallest <= 1.15 * laneMm) ?? GAINS[0];
}

function layOut(leads) {
  const mm = pixelsPerMm();
  const total = Math.max(byId("scroller").clientHeight, leads.length * LEAST_LANE_MM * mm);
  const laneMm = total / leads.length / mm;
  const common = state.view.gain ?? chooseGain(leads, laneMm);
  const lanes = leads.map((lead, position) => {
    const { has_unit, high, low } = state.recording.leads[lead];
    const toFill =
      ((0.6 * laneMm) / (height(lead) || 1)) * ((state.view.gain ?? USUAL_GAIN) / USUAL_GAIN);
    const gain = has_unit ? common : toFill;
    const middle = (position + 0.5) * laneMm;
    const centred = middle + clamp((gain * (high + low)) / 2, -laneMm / 3, laneMm / 3);
    // A trace may reach into the next lane, but should not run off the paper.
    const shift = clamp(centred, gain * high + 1, total / mm + gain * low - 1) - centred;
    const level = centred + clamp(shift, -laneMm / 5, laneMm / 5);
    const hasWaves = state.status.marked_lead === null || lead === markedLead(leads);
    return { lead, gain, hasWaves, level: Math.round(level * mm), top: position * laneMm * mm };
  });
  return { lanes, total, common };
}

function leadName(name, y) {
  const text =
    name.length > LONGEST_NAME.plain ? `${name.slice(0, LONGEST_NAME.plain - 1)}…` : name;
  const element = label(`from-left ${name.length > LONGEST_NAME.bold ? "" : "strong"}`, 6, y, text);
  element.append(svg("title", {}, name));
  return element;
}

/** Each lead's name, and a calibration pulse if its unit is known. */
function gutter() {
  const room = paper.height / paper.lanes.length - LEAD_NAME_PX;
  return paper.lanes.flatMap((lane) => {
    const { name, has_unit } = state.recording.leads[lane.lead];
    const millivolts = [1, 0.5, 0.2].find((mV) => mV * lane.gain * paper.mm <= room) ?? 0.1;
    const pulse = has_unit ? millivolts * lane.gain * paper.mm : 0;
    const foot = clamp(lane.level, lane.top + pulse + 2, lane.top + room + 2);
    const outline = has_unit ? `M42 ${foot}h4v${-pulse}h12v${pulse}h4` : "";
    return [
      svg("path", { class: "calibration", d: outline }),
      label("from-left", 6, foot, has_unit ? `${millivolts} mV` : "no unit"),
      leadName(name, foot + 15),
    ];
  });
}

const hasLetter = (row) => "r_peak" in row.points || row.id === state.beat?.id;

function beatLabel(row) {
  const x = paper.x(pointsOf(row).r_peak ?? row.time);
  const isBeat = "r_peak" in row.points;
  const text = isBeat ? (row.beat_type ?? "?") : "P";
  const isSelected = row.id === state.beat?.id;
  const classes = `beat-label ${isBeat ? `type-${text}` : "p"}${isSelected ? " selected" : ""}`;
  if (!hasLetter(row)) {
    // A P wave alone is named in its own lane, as it may lie on a QRS.
    const onset = paper.x(extent(pointsOf(row)).first);
    return label("lone-p from-right", onset - 2, ABOVE.p + 4, text);
  }
  const half = 6 + 4 * text.length;
  const pill = isSelected ? [box("", x - half, x + half, ABOVE.beat - 13, 18, { rx: 9 })] : [];
  return svg(
    "g",
    { class: classes, "data-row": row.id },
    ...pill,
    label("", x, ABOVE.beat + 1, text),
  );
}

function rrLabel(row, rows) {
  if (row.rr === null) return [];
  const earlier = row.time - (row.rr * state.recording.fs) / 1000;
  const [left, right] = [paper.x(earlier), paper.x(row.time)];
  const middle = (left + right) / 2;
  const isTaken = rows.some((other) => Math.abs(paper.x(other.time) - middle) < LEAST_RR_PX / 2);
  const isCut = middle < LEAST_RR_PX / 2 || middle > paper.width - LEAST_RR_PX / 2;
  if (right - left < LEAST_RR_PX || isTaken || isCut) return [];
  return [label("rr", middle, ABOVE.beat, milliseconds(row.rr))];
}

function waveBars(row) {
  return Object.entries(WAVES).flatMap(([wave, { points }]) => {
    const span = extent(pointsOf(row), Object.keys(points));
    if (!span) return [];
    return [
      box(`wave-bar ${wave}`, paper.x(span.first), paper.x(span.last), ABOVE[wave], 4, { rx: 2 }),
    ];
  });
}

/** A ribbon in each rhythm's colour, named where it comes into view. */
function rhythms() {
  return Object.entries(state.overview?.rhythms ?? {}).flatMap(([rhythm, runs]) =>
    runs.flatMap(([start, stop]) => {
      const [left, right] = across(paper, { start, stop });
      if (left >= right) return [];
      const name = right - left > LEAST_TICK_PX ? RHYTHMS[rhythm] : "";
      return [
        box(`band ribbon ${rhythm}`, left, right, ABOVE.rhythm, 14),
        label("from-left ribbon-name", Math.max(left, 0) + 5, ABOVE.rhythm + 11, name),
      ];
    }),
  );
}

function ruler() {
  const { fs, n_times } = state.recording;
  const step = TICK_STEPS_S.find((s) => s * fs * paper.pixelsPerSample >= LEAST_TICK_PX);
  const parts = (paper.view.marks?.reviewed ?? []).map((span) =>
    box("band reviewed", ...across(paper, span), 0, 6),
  );
  const last = Math.min(paper.sampleAt(paper.width) + 1, n_times) / fs;
  for (let i = Math.ceil(paper.view.start / fs / step); i * step <= last; i++) {
    const x = paper.x(i * step * fs);
    const time = clock(i * step, step < 1 ? 1 : 0);
    parts.push(line("tick", x, 0, x, 20));
    if (x < paper.width - LEAST_TICK_PX / 2) parts.push(label("from-left", x + 4, 19, time));
  }
  return parts;
}

function currentBeat(rows) {
  const row = rows.find((each) => each.id === state.beat?.id);
  if (!row) return [];
  const { first, last } = extent(pointsOf(row));
  return [box("current", paper.x(first) - 5, paper.x(last) + 5, 0, paper.height)];
}

/** A gain is in mm/mV only if some lead's unit is known. */
function nameGains(leads, common) {
  const hasUnit = leads.some((lead) => state.recording.leads[lead].has_unit);
  for (const option of byId("gain").options) {
    const gain = Number(option.value);
    const automatic = hasUnit && !state.view.gain ? `${common} mm/mV, auto` : "Auto";
    option.text = gain ? (hasUnit ? `${gain} mm/mV` : `× ${gain / USUAL_GAIN}`) : automatic;
  }
}

export function drawStrip() {
  const view = state.strip;
  if (!view) return;
  const { lanes, total, common } = layOut(view.trace.leads);
  for (const id of ["paper", "gutter"]) byId(id).style.height = `${total}px`;
  paper.draw(view, lanes, total);
  nameGains(view.trace.leads, common);

  // On slow paper the marks would hide the trace, so only the selected beat has them.
  const rows = view.marks?.rows ?? [];
  const isCrowded = view.speed < 0.6 * USUAL_SPEED * heartSpeed();
  const detailed = isCrowded ? rows.filter((row) => row.id === state.beat?.id) : rows;
  const named = isCrowded
    ? rows.filter((row) => row.beat_type !== "N" || detailed.includes(row))
    : rows;
  paper.lane = lanes.find((lane) => lane.lead === markedLead(view.trace.leads));
  paper.handles = [];
  paper.layer.replaceChildren(
    ...currentBeat(rows),
    ...gaps(paper),
    ...selection(paper),
    ...handles(paper, paper.lane, detailed, 5),
  );
  byId("labels").replaceChildren(
    ...rhythms(),
    ...rows.flatMap(waveBars),
    ...rows.flatMap((row) => rrLabel(row, named.filter(hasLetter))),
    ...named.map(beatLabel),
  );
  byId("ruler").replaceChildren(...ruler());
  byId("gutter").replaceChildren(...gutter());
  for (const id of ["labels", "ruler"]) byId(id).style.width = `${paper.width}px`;
}
