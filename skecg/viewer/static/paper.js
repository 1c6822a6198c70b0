// ECG paper: a millimetre grid with traces, drawn by uPlot, under a layer for marks.

import { colour, svg } from "./dom.js";
import { clamp, extent, pixelsPerMm, pointsOf, state } from "./state.js";
import { WAVES } from "./words.js";

const LARGE_BOX_MM = 5;
// P comes last, so that it shows where it lies on a T wave or a QRS.
const PAINT_ORDER = ["t", "qrs", "p"];

function gridLines(scale, stepMm, colourName) {
  const splits = (plot, axis, low, high) => {
    const first = Math.ceil(low / stepMm);
    const length = Math.floor(high / stepMm) - first + 1;
    return Array.from({ length }, (_, i) => (first + i) * stepMm);
  };
  return {
    scale,
    splits,
    side: scale === "x" ? 2 : 3,
    size: 0,
    space: 1,
    incrs: [stepMm],
    values: () => [],
    ticks: { show: false },
    grid: { stroke: colour(colourName), width: 1 },
  };
}

export class Paper {
  /** The marks that can be dragged, as { row, point, sample, x, y }. A null y is any height. */
  handles = [];
  #plot = null;
  #drawn = null;
  #pens = null;

  constructor(element) {
    this.element = element;
    this.layer = element.appendChild(svg("svg"));
  }

  /**
   * Draw a window of the recording. Each lane places one of its leads: `lead`, `level` (the
   * pixel of 0 mV), `gain` (mm/mV), and whether it `hasWaves` in colour or `isFaint`.
   */
  draw(view, lanes, height) {
    const width = this.element.clientWidth;
    Object.assign(this, { view, lanes, width, height, mm: pixelsPerMm() });
    this.pixelsPerSample = (view.speed * this.mm) / state.recording.fs;
    this.origin = Math.round(view.start * this.pixelsPerSample);

    const layout = JSON.stringify([lanes, width, height, this.mm, state.moving]);
    if (this.#drawn?.view === view && this.#drawn.layout === layout) return;
    this.#drawn = { view, layout };

    const curves = lanes.flatMap((lane) => this.#curves(lane));
    const { start, step, values } = view.trace;
    const times = Array.from(
      values[0],
      (_, i) => ((start + i * step) * this.pixelsPerSample) / this.mm,
    );
    this.#prepare(curves.map((curve) => curve.pen));
    this.#plot.batch(() => {
      this.#plot.setSize({ width, height });
      this.#plot.setData([times, ...curves.map((curve) => curve.heights)]);
    });
  }

  x(sample) {
    return sample * this.pixelsPerSample - this.origin;
  }

  sampleAt(x) {
    return clamp(
      Math.round((x + this.origin) / this.pixelsPerSample),
      0,
      state.recording.n_times - 1,
    );
  }

  /** The value of a lane's lead at a sample, or NaN where it is missing or out of view. */
  value(lane, sample) {
    const { start, step, leads, values } = this.view.trace;
    const trace = values[leads.indexOf(lane.lead)];
    if (step === 1) return trace[sample - start] ?? NaN;
    // A thinned trace holds the two extremes of each run of samples. A peak is the outer one.
    const pair = 2 * Math.floor((sample - start) / step / 2);
    return trace[Math.abs(trace[pair]) > Math.abs(trace[pair + 1]) ? pair : pair + 1] ?? NaN;
  }

  y(lane, sample) {
    const y = lane.level - (this.value(lane, sample) || 0) * lane.gain * this.mm;
    return clamp(y, 0, this.height);
  }

  /** A lane's trace, and over it each kind of wave, in mm from the paper's lower edge. */
  #curves(lane) {
    const { start, step, leads, values } = this.view.trace;
    const level = (this.height - lane.level) / this.mm;
    const heights = Array.from(values[leads.indexOf(lane.lead)], (value) =>
      Number.isNaN(value) ? null : level + value * lane.gain,
    );
    const curves = [{ heights, pen: [lane.isFaint ? "faint-trace" : "trace", 1.2] }];
    for (const wave of lane.hasWaves ? PAINT_ORDER : []) {
      const inWave = Array(heights.length).fill(null);
      for (const row of this.view.marks?.rows ?? []) {
        const span = extent(pointsOf(row), Object.keys(WAVES[wave].points));
        if (!span) continue;
        const last = Math.min((span.last - start) / step, heights.length - 1);
        for (let i = Math.max(Math.ceil((span.first - start) / step), 0); i <= last; i++) {
          inWave[i] = heights[i];
        }
      }
      curves.push({ heights: inWave, pen: [wave, 1.9] });
    }
    return curves;
  }

  /** Make a plot with these pens, each a colour and a width, unless there is one. */
  #prepare(pens) {
    if (this.#pens === String(pens)) return;
    this.#pens = String(pens);
    this.#plot?.destroy();
    const series = pens.map(([name, width]) => ({
      stroke: colour(name),
      width,
      pxAlign: 0,
      points: { show: false },
    }));
    const options = {
      width: this.width,
      height: this.height,
      padding: [0, 0, 0, 0],
      legend: { show: false },
      cursor: { show: false },
      scales: {
        x: {
          time: false,
          range: () => [this.origin / this.mm, (this.origin + this.width) / this.mm],
        },
        y: { range: () => [0, this.height / this.mm] },
      },
      axes: [
        gridLines("x", 1, "minor-grid"),
        gridLines("y", 1, "minor-grid"),
        gridLines("x", LARGE_BOX_MM, "major-grid"),
        gridLines("y", LARGE_BOX_MM, "major-grid"),
      ],
      series: [{}, ...series],
    };
    this.#plot = new uPlot(options, [[], ...pens.map(() => [])], this.element);
  }
}
