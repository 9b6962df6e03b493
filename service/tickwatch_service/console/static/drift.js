// A drift, for the console and for the report: how far, since when, how fast, and towards what.

import { eventLegends, figure, legend, line, nameAndUnit } from "./charts.js";
import { h, table } from "./dom.js";
import { amount, moment, roughly, stamp } from "./words.js";

const PATTERNS = {
  alone: "measured from what the other sensors imply",
  together: "measured from its mean in training",
};
const WIDER = 2; // a scatter that is worth a word
const DAYS = { "a year": 365.25, "a month": 30.44, "a week": 7, "a day": 1, "an hour": 1 / 24 };

/** `limitOf` may add to what is said of a sensor's limit. */
export function trendTable(event, units, limitOf = (trend) => limitText(trend, event, units)) {
  const { pattern, trends } = event.drift;
  const row = (trend) => {
    const moved = (value) => `${value > 0 ? "+" : ""}${amount(value, 2, unitOf(trend, units))}`;
    const [per, days] = unitOfTime(new Date(lastSeen(event)) - new Date(trend.since));
    const rate = `${moved(trend.per_day * days)} ${per}`;
    return h(
      "tr",
      { key: trend.name },
      h("td.name.lead", {}, trend.name),
      h(
        "td",
        { "data-label": "How far" },
        h("span.number", {}, moved(trend.change)),
        trend.scatter >= WIDER && h("small", {}, `Scatters ${trend.scatter} times as widely`),
      ),
      h("td", { "data-label": "Since about" }, roughly(trend.since, lastSeen(event))),
      h("td", { "data-label": "How fast" }, h("span.number", {}, rate)),
      h("td", { "data-label": "Limit" }, limitOf(trend) || "–"),
    );
  };
  const headings = ["Sensor", "How far", "Since about", "How fast", "Limit"];
  return h(
    "div.trends",
    { key: "trends" },
    table(headings, trends.map(row), { class: "stacked" }),
    h(
      "small",
      {},
      `A sensor's drift is ${PATTERNS[pattern]}. The figures are from `,
      moment(lastSeen(event)),
      event.state === "open" ? ", and the dates assume that it goes on as it has." : ".",
    ),
  );
}

/** The longest that fits twice into so many milliseconds, as in the drift's sentence. */
const unitOfTime = (age) =>
  Object.entries(DAYS).find(([, days]) => 2 * days * 86_400_000 <= age) ?? ["a minute", 1 / 1440];

export const unitOf = ({ name }, units) => (Object.hasOwn(units, name) ? units[name] : "");

const lastSeen = (event) => event.drift.trends[0].course.at(-1).at;

/** The estimate of a drift that has ended no longer holds. */
const approachOf = (trend, event) =>
  (event.state === "open" || trend.approach?.reached) && trend.approach;

export function limitText(trend, event, units) {
  const approach = approachOf(trend, event);
  if (!approach) return null;
  const limit = amount(approach.limit, 15, unitOf(trend, units));
  if (approach.reached) return h("strong", {}, `Has reached ${limit}`);
  const now = lastSeen(event);
  const [earliest, likely, latest] = [approach.earliest, approach.likely, approach.latest].map(
    (time) => roughly(time, now),
  );
  return [
    h("strong", {}, likely ? [`Reaches ${limit} around `, likely] : `May reach ${limit}`),
    h(
      "small",
      {},
      latest
        ? ["Between ", earliest, " and ", latest]
        : ["Not before ", earliest, ", and perhaps never"],
    ),
  ];
}

export function courseCharts(event, chart) {
  const approachFor = ({ name }) =>
    approachOf(
      event.drift.trends.find((trend) => trend.name === name),
      event,
    );
  const one = (sensor) => {
    const approach = approachFor(sensor);
    const lines = (ink) => [
      line(sensor.expected, "Without the drift", { color: ink("faint"), dash: "dot", width: 1.2 }),
      line(sensor.observed, "Mean", { color: ink("ink") }),
      ...(approach ? limitLines(approach, chart.times, sensor.observed.at(-1), ink) : []),
    ];
    const until = horizon(approach, chart.times);
    return figure(chart, nameAndUnit(sensor), lines, { size: "wide", shows: approach, until });
  };
  const approaches = chart.sensors.map(approachFor).filter(Boolean);
  const key = [
    legend("solid", "Mean"),
    legend("dotted", "Without the drift"),
    approaches.length > 0 && legend("limit", "Limit"),
    approaches.some(({ reached }) => !reached) && legend("range", "When it may be reached"),
    eventLegends(chart),
  ];
  return [h("p.legends", {}, key), h("div.figures", {}, chart.sensors.map(one))];
}

/** The chart looks at most twice as far ahead as back, or a distant date would flatten the course. */
function horizon(approach, times) {
  const [first, now] = [times[0], times.at(-1)];
  if (!approach || approach.reached) return now;
  return Math.min(timeOrNever(approach.latest), now + 2 * (now - first));
}

const timeOrNever = (time) => (time ? Date.parse(time) : Infinity);

function limitLines(approach, times, value, ink) {
  const { limit, reached } = approach;
  const [first, now, end] = [times[0], times.at(-1), horizon(approach, times)];
  const [earliest, likely] = [approach.earliest, approach.likely].map(timeOrNever);
  const level = (at, look) => ({
    x: at.map(stamp),
    y: at.map(() => limit),
    mode: "lines",
    hoverinfo: "skip",
    ...look,
  });
  const isAhead = (time) => !reached && time <= end;
  return [
    level([first, end], { line: { color: ink("high"), dash: "dash", width: 1.2 } }),
    isAhead(earliest) &&
      level([earliest, end], { line: { color: ink("high"), width: 10 }, opacity: 0.3 }),
    isAhead(likely) &&
      level([now, likely], {
        y: [value, limit],
        mode: "lines+markers",
        line: { color: ink("faint"), dash: "dash", width: 1 },
        marker: { color: ink("high"), size: [0, 9], opacity: 1 },
      }),
  ].filter(Boolean);
}
