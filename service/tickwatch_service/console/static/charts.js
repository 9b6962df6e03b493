// Charts. Plotly reads some markup in its labels, so no name from a user is ever given to it.

import { h, table } from "./dom.js";
import { isShaded, periodShapes } from "./periods.js";
import { pair, stamp } from "./words.js";

const MARGIN = { l: 52, r: 12, t: 4, b: 36 };

let loading;

export function sparkline(shares) {
  const [width, height] = [150, 28];
  const top = Math.max(1.4, ...shares);
  const y = (share) => (height - 2 - ((height - 4) * share) / top).toFixed(1);
  const x = (at) => (width - (shares.length - 1 - at) * (width / 59)).toFixed(1);
  const steps = shares.map((share, at) =>
    share === null ? "" : `${(shares[at - 1] ?? null) === null ? "M" : "L"}${x(at)} ${y(share)}`,
  );
  const over = shares.filter((share) => share > 1).length;
  return h(
    "svg.spark",
    {
      width,
      height,
      viewBox: `0 0 ${width} ${height}`,
      preserveAspectRatio: "none",
      role: "img",
      "aria-label": `${over} recent scores over the threshold`,
    },
    h("line", { x1: 0, x2: width, y1: y(1), y2: y(1) }),
    h("path", { d: steps.join("") }),
  );
}

export function suspects(event) {
  const row = (suspect) => {
    const share = `${Math.round(100 * suspect.contribution)}%`;
    return h(
      "tr",
      {},
      h("td.name", {}, suspect.name),
      h("td", {}, h("span.share", {}, h("span", { style: `width: ${share}` })), share),
      pair(suspect.observed, suspect.expected).map((value) => h("td.number", {}, value)),
    );
  };
  return table(["Sensor", "Share of the blame", "#Observed", "#Expected"], event.sensors.map(row));
}

export function scoreChart(chart) {
  const lines = (ink) => [
    line(chart.threshold, "Threshold", { color: ink("faint"), dash: "dash", width: 1.2 }),
    line(chart.score, "Score", { color: ink("ink") }),
  ];
  const key = [legend("solid", "Score"), legend("dashed", "Threshold"), eventLegends(chart)];
  return figure(chart, "Score", lines, { key, yaxis: { rangemode: "tozero" }, size: "wide" });
}

export function sensorCharts(chart) {
  const figures = chart.sensors.map((sensor) => {
    const edge = (side) =>
      sensor.expected.map((value) => (value === null ? null : value + side * sensor.margin));
    const lines = (ink) => [
      { ...band(chart.times, edge(-1), edge(1)), fillcolor: ink("band") },
      line(sensor.expected, "Expected", { color: ink("faint"), dash: "dot", width: 1.2 }),
      line(sensor.observed, "Observed", { color: ink("ink") }),
    ];
    return figure(chart, nameAndUnit(sensor), lines);
  });
  const key = [
    legend("solid", "Observed"),
    legend("dotted", "Expected, as trained"),
    legend("band", "Normal range"),
  ];
  return [h("p.legends", {}, key), h("div.figures", {}, figures)];
}

export const nameAndUnit = ({ name, unit }) => (unit ? `${name} (${unit})` : name);

export const legend = (look, text) => h(`span.legend.${look}`, {}, text);

export const eventLegends = ({ events }) => [
  events.some(isShaded) && legend("shade", "Alarm"),
  !events.every(isShaded) && legend("bar", "Event that is no alarm"),
];

export const line = (y, name, look) => ({ y, name, mode: "lines", line: { width: 1.5, ...look } });

/** One closed outline for each stretch with no gap. */
function band(times, low, high) {
  const [x, y] = [[], []];
  let run = [];
  for (let at = 0; at <= times.length; at += 1) {
    if ((low[at] ?? null) !== null) run.push(at);
    else if (run.length) {
      const back = [...run].reverse();
      x.push(...[...run, ...back].map((n) => stamp(times[n])), null);
      y.push(...run.map((n) => low[n]), ...back.map((n) => high[n]), null);
      run = [];
    }
  }
  return { x, y, mode: "none", fill: "toself", hoverinfo: "skip" };
}

/** It is drawn again only when its ticks or events change, or whatever else it is told it `shows`. */
export function figure(chart, title, lines, { key, yaxis, size = "small", shows, until } = {}) {
  const draw = async (element) => {
    const Plotly = await library();
    const content = JSON.stringify([chart.times.at(-1), chart.times.length, chart.events, shows]);
    if (!element.isConnected || element.content === content) return;
    const style = getComputedStyle(element);
    const ink = (name) => style.getPropertyValue(`--${name}`).trim();
    const x = chart.times.map(stamp);
    const traces = lines(ink).map((trace) => ({ x, ...trace }));
    const isNew = !element.content;
    element.content = content;
    element.erase = () => Plotly.purge(element);
    const options = { displayModeBar: false, responsive: true, showTips: false };
    const width = element.clientWidth - MARGIN.l - MARGIN.r;
    const marks = periodShapes(chart, ink, width, until);
    const isResized = style.getPropertyValue("--room") !== `${marks.room}px`;
    element.style.setProperty("--room", `${marks.room}px`);
    await Plotly.react(element, traces, layout(marks, ink, width, yaxis), options);
    if (isNew) element.on("plotly_relayout", (change) => zoomWith(Plotly, element, change));
    else if (isResized) await Plotly.Plots.resize(element);
  };
  return h(
    `figure.${size}`,
    { key: title },
    h("figcaption", {}, h("span.name", {}, title), h("span.legends", {}, key)),
    h("div.drawn", { draw, role: "img", "aria-label": `Chart of ${title}` }),
  );
}

function layout({ shapes, room }, ink, width, yaxis) {
  const grid = { gridcolor: ink("grid"), zeroline: false, automargin: true, ticklabelstandoff: 4 };
  return {
    uirevision: true,
    margin: { ...MARGIN, t: MARGIN.t + room },
    showlegend: false,
    hovermode: "x unified",
    hoverlabel: { bgcolor: ink("sheet") },
    dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom", // a finger scrolls the page
    paper_bgcolor: "transparent",
    plot_bgcolor: "transparent",
    font: { color: ink("muted"), family: "system-ui, sans-serif", size: 11 },
    xaxis: { ...grid, type: "date", tickangle: 0, nticks: width < 330 ? 4 : 6, showgrid: false },
    yaxis: { ...grid, ...yaxis, fixedrange: true, nticks: 5, exponentformat: "e" },
    shapes,
  };
}

/** The charts of one stretch of time zoom together. */
async function zoomWith(Plotly, source, change) {
  const group = source.closest("article, main");
  if (group.zooming || !Object.keys(change).some((name) => name.startsWith("xaxis"))) return;
  group.zooming = true;
  const others = [...group.querySelectorAll(".drawn")].filter((e) => e !== source && e.content);
  await Promise.allSettled(others.map((other) => Plotly.relayout(other, change)));
  group.zooming = false;
}

/** It is some megabytes, so it is fetched only for the first chart. */
function library() {
  if (window.Plotly) return window.Plotly;
  loading ??= new Promise((resolve) => {
    const script = h("script", { src: "console/plotly.min.js" });
    script.onload = () => resolve(window.Plotly);
    script.onerror = () => (loading = null);
    document.head.append(script);
  });
  return loading;
}
