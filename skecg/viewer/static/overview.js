// The whole recording: its heart rate, with lanes for rhythm, ectopic beats and the review.

import { box, byId, colour, html, label, update } from "./dom.js";
import { look } from "./session.js";
import { clamp, heartSpeed, samplesAcross, state } from "./state.js";
import { RHYTHMS, clock, count } from "./words.js";

/** Pixels around the heart rate. The lanes and the time axis share those below it. */
const MARGIN = { left: 64, right: 26, top: 8, lanes: 39, axis: 18 };
const LANE_PX = 12;
const HALF_QRS_S = 0.06;
const TICK_STEPS_S = [1, 2, 5, 10, 30, 60, 120, 300, 600, 1800, 3600, 7200, 14400, 43200, 86400];
const FONT = "11px system-ui, 'Liberation Sans', sans-serif";

const trend = byId("trend");
let plot = null;
let drawn = null;

const span = () => trend.clientWidth - MARGIN.left - MARGIN.right;
const x = (sample) => MARGIN.left + (sample / state.recording.n_times) * span();

/** Leave room for pauses, but let no single short RR interval flatten the curve. */
function rateRange({ data: [, low, high, mean] }) {
  const known = (values) => values.filter((value) => value !== null);
  if (!known(mean).length) return [40, 120];
  const top = Math.min(Math.max(...known(high)), 1.3 * Math.max(...known(mean)));
  return [Math.max(Math.min(...known(low)) - 8, 0), top + 8];
}

function makePlot() {
  const { fs, n_times } = state.recording;
  const axis = { stroke: colour("muted"), font: FONT, ticks: { show: false } };
  const grid = { stroke: colour("desk"), width: 1 };
  const edge = { stroke: "transparent", points: { show: false } };
  const options = {
    width: trend.clientWidth,
    height: trend.clientHeight,
    padding: [MARGIN.top, MARGIN.right, 0, 0],
    legend: { show: false },
    cursor: { show: false },
    scales: { x: { time: false, range: () => [0, n_times / fs] }, y: { range: rateRange } },
    axes: [
      {
        ...axis,
        grid,
        space: 80,
        incrs: TICK_STEPS_S,
        gap: MARGIN.lanes + 2,
        size: MARGIN.lanes + MARGIN.axis,
        values: (_, ticks) => ticks.map((tick) => clock(tick)),
      },
      { ...axis, grid, space: 16, incrs: [5, 10, 20, 25, 50, 100, 200, 500], size: MARGIN.left },
    ],
    series: [
      {},
      edge,
      edge,
      { stroke: colour("accent"), width: 1.2, pxAlign: 0, points: { size: 4 } },
    ],
    bands: [{ series: [2, 1], fill: colour("rate-range") }],
  };
  return new uPlot(options, [[], [], [], []], trend);
}

function lanes({ rhythms, gaps, ectopic, reviewed }) {
  const top = (lane) => trend.clientHeight - MARGIN.axis - MARGIN.lanes + 4 + lane * LANE_PX;
  const band = (classes, lane, start, stop) =>
    box(`band ${classes}`, x(start), x(stop), top(lane), 9);
  const halfBeat = (HALF_QRS_S * state.recording.fs) / heartSpeed();
  const names = ["Rhythm", "Ectopic", "Reviewed"];
  return [
    label("from-left", 8, MARGIN.top + 10, "bpm"),
    ...names.map((name, lane) => label("from-right", MARGIN.left - 6, top(lane) + 8, name)),
    ...names.map((_, lane) => band("empty", lane, 0, state.recording.n_times)),
    // Sinus rhythm goes first, so that it covers no episode that is narrower than a pixel.
    ...Object.keys(RHYTHMS).flatMap((name) => rhythms[name].map((run) => band(name, 0, ...run))),
    ...gaps.map(([start, stop, cause]) =>
      band(cause === "fibrillation" ? "gap fibrillation" : "gap", 0, start, stop),
    ),
    ...Object.entries(ectopic).flatMap(([type, times]) =>
      times.map((at) => band(`type-${type}`, 1, at - halfBeat, at + halfBeat)),
    ),
    ...reviewed.map((stretch) => band("reviewed", 2, ...stretch)),
  ];
}

function summarise({ counts, rhythms, gaps }) {
  const entries = [
    ["Beats", count(counts.beats)],
    ["Supraventricular", count(counts.S), "type-S"],
    ["Ventricular", count(counts.V), "type-V"],
    ["Reviewed", count(counts.reviewed), "reviewed"],
  ];
  update(
    byId("counts"),
    entries.flatMap(([name, text, classes]) => [
      html("dt", { class: classes }, name),
      html("dd", { "data-count": name }, text),
    ]),
  );
  const legend = Object.entries(RHYTHMS).filter(([rhythm]) => rhythms[rhythm].length);
  if (gaps.some(([, , cause]) => cause !== "fibrillation")) legend.push(["gap", "Gap"]);
  if (gaps.some(([, , cause]) => cause === "fibrillation")) legend.push(["gap fibrillation", "VF"]);
  update(
    byId("legend"),
    legend.map(([classes, name]) => html("li", { class: classes }, name)),
  );
}

export function drawOverview() {
  const { overview, status, strip } = state;
  byId("loading").hidden = Boolean(overview);
  if (!overview) {
    if (status.is_ready) return;
    byId("stage").textContent = `${status.stage}: ${Math.floor(100 * status.progress)}%`;
    byId("progress").value = status.progress;
    return;
  }
  const size = { width: trend.clientWidth, height: trend.clientHeight };
  if (drawn?.overview !== overview || drawn.size !== JSON.stringify(size)) {
    drawn = { overview, size: JSON.stringify(size) };
    const { time, low, high, mean } = overview.rate;
    plot ??= makePlot();
    plot.setSize(size);
    plot.setData([time.map((sample) => sample / state.recording.fs), low, high, mean]);
    byId("lanes").replaceChildren(...lanes(overview));
    summarise(overview);
  }
  const stop = Math.min(strip.start + samplesAcross("paper", strip.speed), state.recording.n_times);
  byId("viewport").style.translate = `${x(strip.start) - 2}px`;
  byId("viewport").style.width = `${x(stop) - x(strip.start) + 4}px`;
}

function sampleUnder(event) {
  const share = (event.clientX - trend.getBoundingClientRect().left - MARGIN.left) / span();
  return clamp(share, 0, 1) * state.recording.n_times;
}

export function listenToOverview() {
  const jump = (event) => look({ start: sampleUnder(event) - samplesAcross() / 2 });
  trend.addEventListener("pointerdown", (event) => {
    if (event.button !== 0) return;
    trend.setPointerCapture(event.pointerId);
    jump(event);
  });
  trend.addEventListener("pointermove", (event) => {
    trend.title = clock(sampleUnder(event) / state.recording.fs);
    if (trend.hasPointerCapture(event.pointerId)) jump(event);
  });
}
