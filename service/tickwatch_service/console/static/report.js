// The page of `tickwatch detect --report`. Its data is in the same file.

import { scoreChart, sensorCharts, suspects } from "./charts.js";
import { facts, h, section, show, table } from "./dom.js";
import { courseCharts, trendTable } from "./drift.js";
import { findings, headline } from "./explanation.js";
import { badge, capital, clock, counted, duration, fixed, gist, moment, titleOf } from "./words.js";

const report = JSON.parse(document.getElementById("report").textContent);
const firstThree = (kind) =>
  report.events.filter((event) => event.kind === kind && report.charts[event.id]).slice(0, 3);
const opened = new Set([...firstThree("anomaly"), ...firstThree("drift")].map(({ id }) => id));
const spans = report.events.map(({ kind, started_at: start, ended_at: end }) => ({
  kind,
  start: Date.parse(start),
  end: end ? Date.parse(end) : Infinity,
}));
clock.utc = true;

function summary(event) {
  const onclick = () => {
    opened.add(event.id);
    render();
    document.getElementById(`event-${event.id}`).scrollIntoView();
  };
  return h(
    "tr",
    {},
    h("td", {}, badge(event)),
    h("td", {}, moment(event.started_at), overlaps(event)),
    h("td", { "data-label": "Lasted" }, duration(event)),
    h("td.name", {}, gist(event)),
    h("td.number", { "data-label": "Peak score" }, fixed(event.peak_score)),
    h("td.end", {}, report.charts[event.id] && h("button", { onclick }, "Charts")),
  );
}

/** The older anomalies and drifts that were open when this event began. */
function overlaps(event) {
  const at = Date.parse(event.started_at);
  const under = spans.filter((other) => other.start < at && at < other.end);
  const count = (kind) => under.filter((other) => other.kind === kind).length;
  const words = [
    count("drift") && counted(count("drift"), "drift"),
    count("anomaly") && counted(count("anomaly"), "anomaly", "anomalies"),
  ].filter(Boolean);
  return words.length > 0 && h("small", {}, `During ${words.join(" and ")}`);
}

function details(event) {
  const chart = report.charts[event.id];
  return h(
    "article",
    { key: event.id, id: `event-${event.id}` },
    h("h2", {}, badge(event), h("span", {}, `${titleOf(event)} at `, moment(event.started_at))),
    headline(event.explanation),
    event.drift
      ? [trendTable(event, chart.units), courseCharts(event, chart)]
      : [
          h("div.halves", {}, suspects({ sensors: event.sensors.slice(0, 6) }), scoreChart(chart)),
          sensorCharts(chart),
        ],
    findings({ ...event.explanation, graph: report.graph }, event, (text) => text),
  );
}

function render() {
  const headings = ["Event", "Started", "Lasted", "Look at", "#Peak score", ""];
  const omitted = report.total - report.events.length;
  show(
    document.getElementById("main"),
    h("div.heading", {}, h("h1", {}, report.data)),
    facts({
      Bundle: report.bundle,
      Ticks: report.ticks.toLocaleString("en"),
      Events: String(report.total),
      "From (UTC)": moment(report.first),
      "To (UTC)": moment(report.last),
    }),
    report.notes.map((note) => h("div.notice", {}, h("p", {}, `${capital(note)}.`))),
    h("article", { key: "whole" }, scoreChart(report.whole)),
    section(
      "Events",
      report.total
        ? table(headings, report.events.map(summary), { class: "stacked" })
        : h("p.empty", {}, "There were none."),
      omitted > 0 && h("p", {}, `And ${counted(omitted, "smaller one")}, which --events lists.`),
    ),
    ["drift", "anomaly"].map((kind) =>
      report.events.filter((event) => event.kind === kind && opened.has(event.id)).map(details),
    ),
  );
}

render();
