// Events on a chart. An alarm is shaded. Whatever lasts is a bar above the plot, so that it never
// paints over a new fault.

import { stamp, titleOf } from "./words.js";

const [BAR, LANE] = [15, 18]; // heights in pixels
const LETTER = 5.5; // about how wide one is, in pixels

export const isShaded = (period) => period.kind === "anomaly" && !period.standing;

/** Plotly's shapes for a chart's events, and the pixels that they need above the plot, which is
 * `width` pixels wide and may go on `until` a time after its last tick. */
export function periodShapes({ times, events }, ink, width, until = times.at(-1)) {
  const [first, last] = [times[0], times.at(-1)];
  const inView = (time) => Math.min(Math.max(time, first), last);
  const clipped = events
    .map((period) => ({ ...period, from: inView(period.start), to: inView(period.end ?? last) }))
    .sort((one, other) => one.start - other.start);
  const across = ({ from, to }) => ({
    type: "rect",
    yref: "paper",
    x0: stamp(from),
    x1: stamp(to),
  });
  const shade = (period) => ({
    ...across(period),
    layer: "below",
    y0: 0,
    y1: 1,
    fillcolor: ink(period.severity),
    opacity: 0.16,
    line: { width: 0 },
  });
  // It shows an alarm that is too short to shade a pixel, and one that opens under another.
  const onset = (period) => ({
    ...shade({ ...period, to: period.from }),
    type: "line",
    opacity: 0.8,
    line: { width: 1.5, color: ink(period.severity) },
  });
  const bar = ([period, lane]) => {
    const tone = ink(["anomaly", "drift"].includes(period.kind) ? period.severity : "faint");
    const pixels = (width * (period.to - period.from)) / (until - first);
    const hasRoom = pixels >= LETTER * titleOf(period).length;
    return {
      ...across(period),
      ysizemode: "pixel",
      yanchor: 1,
      y0: lane * LANE + 2,
      y1: lane * LANE + 2 + BAR,
      fillcolor: ink("grid"),
      line: { width: 1.5, color: tone },
      label: { text: hasRoom ? titleOf(period) : "", font: { size: 10, color: ink("ink") } },
    };
  };
  const bars = inLanes(clipped.filter((period) => !isShaded(period)));
  const onsets = clipped.filter(({ kind, start }) => kind === "anomaly" && start >= first);
  return {
    shapes: [...clipped.filter(isShaded).map(shade), ...onsets.map(onset), ...bars.map(bar)],
    room: LANE * Math.max(0, ...bars.map(([, lane]) => lane + 1)),
  };
}

/** Each period, oldest first, with the lowest lane that is free at its start. */
function inLanes(periods) {
  const ends = [];
  return periods.map((period) => {
    const free = ends.findIndex((end) => end < period.from);
    const lane = free < 0 ? ends.length : free;
    ends[lane] = period.to;
    return [period, lane];
  });
}
