// One quantity over time, drawn by plotly, which is fetched when the first chart is wanted.

import { element } from "./dom.js";
import { bandEnds, isDate } from "./format.js";
import { colours } from "./theme.js";

/** A step this many times as long as those beside it is a silence, and no line is drawn across it. */
const GAP_STEPS = 3;

let loading = null;

/** Whether plotly is there. After a failure, the next call tries again. */
export function loadPlotly() {
  loading ??= new Promise((resolve) => {
    const script = element("script", { src: "dashboard/plotly.min.js", onload: () => resolve(true) });
    script.onerror = () => {
      script.remove();
      loading = null;
      resolve(false);
    };
    document.head.append(script);
  });
  return loading;
}

/** The points that have `field`, in unbroken runs. */
function runsOf(points, field, stepS) {
  const stepAt = (k) => points[k]?.time_s - points[k - 1]?.time_s || 0;
  const runs = [[]];
  points.forEach((point, k) => {
    const known = Number.isFinite(point[field]);
    if (!known || stepAt(k) > GAP_STEPS * Math.max(stepS, stepAt(k - 1), stepAt(k + 1))) runs.push([]);
    if (known) runs.at(-1).push(point);
  });
  return runs.filter((run) => run.length);
}

/** plotly shows dates in UTC, so they are shifted to the browser's zone. */
function place(timeS, dated) {
  return dated ? 1000 * (timeS - 60 * new Date(1000 * timeS).getTimezoneOffset()) : timeS;
}

export const bandColour = (rgb) => rgb.replace("rgb(", "rgba(").replace(")", ", 0.18)");

function tracesOf({ quantity, lines, peaks, points, truth, stepS }, dated, colour) {
  const joined = (runs, value) => ({
    x: runs.flatMap((run) => [...run.map((point) => place(point.time_s, dated)), null]),
    y: runs.flatMap((run) => [...run.map((point, k) => quantity.scale * value(point, k, run)), null]),
    mode: "lines",
  });
  const line = (from, [name, field], look, usualStepS) => ({
    ...joined(runsOf(from, field, usualStepS), (point) => point[field]),
    name,
    line: look,
    hovertemplate: `%{y:.4~g} ${quantity.unit}`,
  });
  const outlines = runsOf(points, peaks?.field ?? quantity.std, stepS).map((run) => [...run, ...run.toReversed()]);
  const ends = peaks?.ends ?? ((point) => bandEnds(point[quantity.field], point[quantity.std], quantity.most));
  const edge = (point, k, run) => ends(point)[2 * k < run.length ? 1 : 0];
  const fillcolor = bandColour(colour.accent);
  const looks = [{ color: colour.accent, width: 1.75 }, { color: colour.warn, width: 1.25 }];
  const traces = [
    { ...joined(outlines, edge), name: peaks ? "peaks" : "95 % band", fill: "toself", fillcolor, line: { width: 0 }, hoverinfo: "skip" },
    ...lines.map((named, k) => line(points, named, looks[k], stepS)),
    line(truth, ["truth", quantity.field], { color: colour.ink, width: 1.5, dash: "3px,3px" }, Infinity),
  ];
  return traces.filter(({ x }) => x.length);
}

/** `lines` are one or two pairs of a name and a field, and `peaks` a shading. A zoom lasts while `subject` stays the same. */
export function drawChart(node, chart) {
  const colour = colours("accent", "warn", "ink");
  const dated = isDate(chart.points.at(-1)?.time_s);
  const traces = tracesOf(chart, dated, colour);
  if (chart.points.length < 2 || !traces.length) return clearChart(node, "No history in this time.");
  const bounds = chart.quantity.unit === "%" ? { autorangeoptions: { clipmin: -2, clipmax: 102 } } : {};
  const times = dated ? { type: "date" } : { type: "linear", ticksuffix: " s" };
  const layout = { ...plainLayout(node, times, bounds), uirevision: chart.subject, showlegend: traces.length > 1 };
  return Plotly.react(node, traces, layout, { displayModeBar: false, showTips: false });
}

/** The look that all charts share. `x` and `y` are added to the axes. */
export function plainLayout(node, x, y) {
  const colour = colours("ink", "muted", "line", "card");
  const axis = { gridcolor: colour.line, zeroline: false, automargin: true, ticklabelstandoff: 4 };
  return {
    width: node.clientWidth,
    height: node.clientHeight,
    margin: { l: 36, r: 4, t: 26, b: 24 },
    font: { family: getComputedStyle(node).fontFamily, size: 12, color: colour.muted },
    paper_bgcolor: "rgba(0, 0, 0, 0)",
    plot_bgcolor: "rgba(0, 0, 0, 0)",
    legend: { orientation: "h", x: 1, xanchor: "right", y: 1, yanchor: "bottom", traceorder: "normal" },
    hovermode: "x unified",
    hoverlabel: { bgcolor: colour.card, bordercolor: colour.line, font: { color: colour.ink } },
    // On a touch screen, a drag must scroll the page.
    dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom",
    xaxis: { ...axis, showgrid: false, nticks: 6, tickangle: 0, ...x },
    yaxis: { ...axis, ...y, nticks: 6 },
  };
}

export function clearChart(node, why) {
  window.Plotly?.purge(node);
  node.replaceChildren();
  node.dataset.empty = why;
}
