// The page of `tickwatch detect --report`. Its data is in the same file.

import { scoreChart, sensorCharts, suspects } from "./charts.js";
import { findings, headline } from "./explanation.js";
import { facts, h, section, show, table } from "./dom.js";
import {
  KINDS,
  capital,
  clock,
  counted,
  duration,
  fixed,
  gist,
  moment,
  severity,
} from "./words.js";

const report = JSON.parse(document.getElementById("report").textContent);
const opened = new Set(
  report.events
    .filter((event) => report.charts[event.id])
    .slice(0, 3)
    .map(({ id }) => id),
);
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
    h("td", {}, severity(event)),
    h("td", {}, moment(event.started_at)),
    h("td", {}, duration(event)),
    h("td.name", {}, gist(event)),
    h("td.number", {}, fixed(event.peak_score)),
    h("td.end", {}, report.charts[event.id] && h("button", { onclick }, "Charts")),
  );
}

function details(event) {
  const chart = report.charts[event.id];
  return h(
    "article",
    { key: event.id, id: `event-${event.id}` },
    h(
      "h2",
      {},
      severity(event),
      h("span", {}, `${KINDS[event.kind]} at `, moment(event.started_at)),
    ),
    headline(event.explanation),
    h("div.halves", {}, suspects({ sensors: event.sensors.slice(0, 6) }), scoreChart(chart)),
    sensorCharts(chart),
    findings({ ...event.explanation, graph: report.graph }, event, (text) => text),
  );
}

function render() {
  const headings = ["Severity", "Started", "Lasted", "Look at", "#Peak score", ""];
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
        ? table(headings, report.events.map(summary))
        : h("p.empty", {}, "There were none."),
      omitted > 0 && h("p", {}, `And ${counted(omitted, "smaller one")}, which --events lists.`),
    ),
    report.events.filter((event) => opened.has(event.id)).map(details),
  );
}

render();
