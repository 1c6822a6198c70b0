// The mouse on the paper: select, drag a mark, measure a stretch, add a wave, and scroll.

import { get } from "./api.js";
import { addWave, commands, dropMark } from "./commands.js";
import { byId } from "./dom.js";
import { enqueue, look, select } from "./session.js";
import { clamp, nearestRow, samplesAcross, set, state } from "./state.js";
import { pointName } from "./words.js";

/** How near the pointer must be to a mark, and how far it must move for a click to be a drag. */
const REACH_PX = 8;
const DRAG_PX = 3;
/** A new wave's peak moves to the trace's own, if that is this near. */
const SNAP_PX = 5;
const WHEEL_LINE_PX = 16;

/** The press that is going on, as { paper, x, sample, handle, limits, hasMoved }. */
let press = null;
/** Where the pointer is, as { paper, x }, while it is over paper. */
let hover = null;

function position(paper, event) {
  const { left, top } = paper.element.getBoundingClientRect();
  return { x: event.clientX - left, y: event.clientY - top };
}

function handleAt(paper, { x, y }) {
  // A line that can be grasped anywhere gives way to a peak beside it.
  const distances = paper.handles.map((h) =>
    Math.hypot(h.x - x, h.y === null ? REACH_PX / 2 : h.y - y),
  );
  const least = Math.min(...distances);
  return least <= REACH_PX ? paper.handles[distances.indexOf(least)] : null;
}

function peakNear(paper, x) {
  const [first, last] = [paper.sampleAt(x - SNAP_PX), paper.sampleAt(x + SNAP_PX)];
  const size = (sample) => Math.abs(paper.value(paper.lane, sample));
  let peak = first;
  for (let sample = first; sample <= last; sample++) if (size(sample) > size(peak)) peak = sample;
  return first < peak && peak < last ? peak : paper.sampleAt(x);
}

function stretchBetween(anchor, sample) {
  return anchor === sample
    ? null
    : { anchor, start: Math.min(anchor, sample), stop: Math.max(anchor, sample) };
}

function grasp(held) {
  const { row, point } = held.handle;
  enqueue(async () => {
    held.limits = (await get("beat", { id: row.id })).beat?.limits[point];
  });
  // Selecting a neighbour in the close-up would move the paper under the pointer.
  if (held.paper.view !== state.closeUp || row.id === state.beat.id) select(row, point);
}

function drag(x) {
  const { paper, handle } = press;
  if (!handle)
    return set({ stretch: stretchBetween(press.sample, paper.sampleAt(clamp(x, 0, paper.width))) });
  // Until its limits have come the mark follows freely. The server holds it to them anyway.
  const [{ row, point }, { limits }] = [handle, press];
  const wanted =
    handle.sample + Math.round((clamp(x, 0, paper.width) - press.x) / paper.pixelsPerSample);
  set({
    moving: { id: row.id, point, sample: limits ? clamp(wanted, limits.low, limits.high) : wanted },
  });
}

function click({ paper, x, sample }, isExtending) {
  if (state.tool) return addWave(state.tool, peakNear(paper, x));
  if (isExtending) {
    return set({
      stretch: stretchBetween(state.stretch?.anchor ?? state.beat?.time ?? sample, sample),
    });
  }
  const { gaps, rows } = paper.view.marks;
  const gap = gaps.find(({ start, stop }) => start <= sample && sample < stop);
  set({ stretch: gap ? stretchBetween(gap.start, gap.stop) : null });
  if (!gap && rows.length) select(nearestRow(rows, sample));
}

function endPress() {
  const ended = press;
  press = null;
  set({ isDragging: false });
  return ended;
}

function scroll(event, paper) {
  const scroller = byId("scroller");
  const isSideways = Math.abs(event.deltaX) > Math.abs(event.deltaY) || event.shiftKey;
  if (event.ctrlKey || (!isSideways && scroller.scrollHeight > scroller.clientHeight)) return;
  event.preventDefault();
  if (press || !paper.view) return;
  const delta = Math.abs(event.deltaX) > Math.abs(event.deltaY) ? event.deltaX : event.deltaY;
  const pixels = event.deltaMode === WheelEvent.DOM_DELTA_PIXEL ? delta : delta * WHEEL_LINE_PX;
  look({ start: state.view.start + (pixels / paper.width) * samplesAcross() });
}

export function listenToPaper(paper) {
  const on = (name, listener) => paper.element.addEventListener(name, listener);
  on("pointerdown", (event) => {
    if (event.button !== 0 || !paper.view?.marks) return;
    const place = position(paper, event);
    const handle = state.tool || event.shiftKey ? null : handleAt(paper, place);
    press = { paper, x: place.x, sample: paper.sampleAt(place.x), handle, hasMoved: false };
    paper.element.setPointerCapture(event.pointerId);
    set({ isDragging: true });
    if (handle) grasp(press);
  });
  on("pointermove", (event) => {
    const place = position(paper, event);
    hover = { paper, x: place.x };
    if (press) {
      press.hasMoved ||= Math.abs(place.x - press.x) >= DRAG_PX;
      if (press.hasMoved) drag(place.x);
      return;
    }
    const handle = state.tool ? null : handleAt(paper, place);
    paper.element.style.cursor = state.tool ? "copy" : handle ? "ew-resize" : "crosshair";
    paper.element.title = handle ? pointName(handle.point) : "";
  });
  on("pointerup", (event) => {
    const ended = endPress();
    if (ended?.handle && ended.hasMoved) dropMark();
    else if (ended?.handle) select(ended.handle.row, ended.handle.point);
    else if (ended && !ended.hasMoved) click(ended, event.shiftKey);
  });
  on("pointercancel", cancelPress);
  on("pointerleave", () => (hover = null));
}

/** The strip also scrolls, and a click on a beat's label selects that beat. */
export function listenToStrip(paper) {
  listenToPaper(paper);
  paper.element.addEventListener("wheel", (event) => scroll(event, paper), { passive: false });
  byId("labels").addEventListener("click", (event) => {
    const { x } = position(paper, event);
    const distance = (row) => Math.abs(paper.x(row.time) - x);
    const [row] = [...(paper.view?.marks?.rows ?? [])].sort((a, b) => distance(a) - distance(b));
    if (row) select(row);
  });
}

/** Give up the drag that is going on, and leave its mark where it was. */
export function cancelPress() {
  if (endPress()) set({ moving: null });
}

/** Add a wave under the pointer. If that is not over paper, the next click adds it. */
export function addAtPointer(wave) {
  if (hover?.paper.view?.marks) addWave(wave, peakNear(hover.paper, hover.x));
  else commands.chooseTool(wave);
}
