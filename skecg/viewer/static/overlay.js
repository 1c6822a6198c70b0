// What lies over the paper, in the strip and in the close-up alike.

import { box, label, line, svg } from "./dom.js";
import { pointsOf, state } from "./state.js";
import { GAP_CAUSES, WAVE_OF, isPeak } from "./words.js";

/** A gap narrower than this has no room for its name. */
const NAMED_GAP_PX = 90;

/** The pixels between which a stretch lies, cut just beyond the paper's edges. */
export function across(paper, { start, stop }) {
  return [Math.max(paper.x(start), -2), Math.min(paper.x(stop), paper.width + 2)];
}

export function gaps(paper) {
  return (paper.view.marks?.gaps ?? []).flatMap((gap) => {
    const [left, right] = across(paper, gap);
    const classes = `gap ${gap.cause in GAP_CAUSES ? gap.cause : ""}`;
    const veil = box(`veil ${classes}`, left, right, 0, paper.height);
    if (right - left < NAMED_GAP_PX) return [veil];
    const name = GAP_CAUSES[gap.cause] ?? "Unreadable";
    return [veil, label(`veil-name on-paper ${classes}`, (left + right) / 2, 18, name)];
  });
}

export function selection(paper) {
  if (!state.stretch) return [];
  const [left, right] = across(paper, state.stretch);
  return left <= right ? [box("selection", left, right, -1, paper.height + 2)] : [];
}

/**
 * Draw the points of some rows on a lane, `size` pixels large, and let the paper know of them.
 * A peak is a ring and a boundary a stroke, which `isTall` lets one grasp at any height.
 */
export function handles(paper, lane, rows, size, isTall = false) {
  return rows.flatMap((row) =>
    Object.entries(pointsOf(row)).map(([point, sample]) => {
      const [x, y] = [paper.x(sample), paper.y(lane, sample)];
      paper.handles.push({ row, point, sample, x, y: isTall && !isPeak(point) ? null : y });
      const isChosen = row.id === state.beat?.id && point === state.point;
      const classes = `handle ${WAVE_OF[point]}${isChosen ? " chosen" : ""}`;
      const data = { "data-row": row.id, "data-point": point, "data-sample": sample };
      return isPeak(point)
        ? svg("circle", { class: classes, cx: x, cy: y, r: size / 2, ...data })
        : line(classes, x, y - size, x, y + size, data);
    }),
  );
}
