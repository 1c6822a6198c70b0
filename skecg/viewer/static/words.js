// Names and numbers as the page shows them.

export const WAVES = {
  p: { name: "P", peak: "p_peak", points: { p_on: "onset", p_peak: "peak", p_off: "end" } },
  qrs: {
    name: "QRS",
    peak: "r_peak",
    points: { qrs_on: "onset", q_peak: "Q", r_peak: "R", s_peak: "S", qrs_off: "end" },
  },
  t: { name: "T", peak: "t_peak", points: { t_on: "onset", t_peak: "peak", t_off: "end" } },
};
export const WAVE_OF = Object.fromEntries(
  Object.entries(WAVES).flatMap(([wave, { points }]) => Object.keys(points).map((p) => [p, wave])),
);
export const RHYTHMS = { sinus: "Sinus", af: "AF", flutter: "Flutter", other: "Other rhythm" };
export const BEAT_TYPES = {
  N: "Non-ectopic beat",
  S: "Supraventricular ectopic",
  V: "Ventricular ectopic",
  paced: "Paced beat",
};
export const GAP_CAUSES = {
  missing: "Missing samples",
  flat: "Flat line",
  noise: "Noise",
  fibrillation: "Ventricular fibrillation",
};
export const MINUTE_MS = 60_000;

export const isPeak = (point) => point.endsWith("peak");

export function pointName(point) {
  const wave = WAVES[WAVE_OF[point]];
  return isPeak(point) ? `${point[0].toUpperCase()} peak` : `${wave.name} ${wave.points[point]}`;
}

export const count = (number) => number.toLocaleString("en-US");

/** Seconds from the start as m:ss or h:mm:ss. */
export function clock(seconds, decimals = 0) {
  const rounded = Number(seconds.toFixed(decimals));
  const [hours, minutes] = [Math.floor(rounded / 3600), Math.floor(rounded / 60) % 60];
  const rest = (rounded % 60).toFixed(decimals).padStart(decimals ? decimals + 3 : 2, "0");
  return hours ? `${hours}:${String(minutes).padStart(2, "0")}:${rest}` : `${minutes}:${rest}`;
}

/** The seconds in "90", "1:30" or "0:01:30.5", or NaN. */
export function parseClock(text) {
  if (!/^(\d+:){0,2}\d+(\.\d*)?$/.test(text.trim())) return NaN;
  return text.split(":").reduce((seconds, part) => 60 * seconds + Number(part), 0);
}

export function duration(seconds) {
  if (seconds < 120) return `${Number(seconds.toFixed(1))} s`;
  const minutes = Math.round(seconds / 60);
  if (minutes < 60) return `${minutes} min`;
  return `${Math.floor(minutes / 60)} h${minutes % 60 ? ` ${minutes % 60} min` : ""}`;
}

/** An interval in ms. A mouse's last only a few, so short ones keep a decimal. */
export const milliseconds = (ms) => String(Number(ms.toFixed(ms < 20 ? 1 : 0)));
