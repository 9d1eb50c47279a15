// The panel for the chosen cell or the whole pack: its present values, each above its history.

import { getJson, packPath } from "./api.js";
import { clearChart, drawChart, loadPlotly } from "./chart.js";
import { byId, choice, element, setAttribute, setText } from "./dom.js";
import { Figure } from "./figure.js";
import { spanningCells } from "./followed.js";
import { DASH, duration, percent, plural } from "./format.js";
import { CURRENT, QUANTITIES, ranked, reading, stateOf } from "./quantities.js";
import { truthPoints } from "./truth.js";

const REFRESH_MS = 2000;
/** The pause after drawing, as a multiple of the time that it took, so that a slow phone stays usable. */
const REST_SHARE = 8;

export const RANGES = {
  hour: { label: "1 h", seconds: 3600 },
  day: { label: "1 day", seconds: 86_400 },
  month: { label: "30 days", seconds: 30 * 86_400 },
  all: { label: "All", seconds: Infinity },
};
export const CHART_SETS = { estimates: { label: "Estimates" }, readings: { label: "Readings" } };

const { soc, voltage, temperature, resistance, capacity } = QUANTITIES;
const own = (quantity) => ({ quantity, lines: [[quantity.std ? "estimate" : "reading", quantity.field]] });
const spread = (quantity, title, field) => ({
  quantity: { ...quantity, std: null, field: null },
  among: quantity,
  title,
  lines: [["highest", `max_${field}`], ["lowest", `min_${field}`]],
});
const CHARTS = {
  cell: { estimates: [soc, resistance, capacity].map(own), readings: [voltage, CURRENT, temperature].map(own) },
  pack: {
    estimates: [own(soc), spread(soc, "The cells’ state of charge", "cell_soc"), own(capacity)],
    readings: [
      spread(voltage, "The cells’ voltage", "cell_voltage_v"),
      own(CURRENT),
      spread(temperature, "Temperature", "temperature_c"),
    ],
  },
};

const slots = CHARTS.cell.estimates.map(() => ({ figure: new Figure(), plot: element("div", { className: "plot" }) }));
let checkRange, checkSet, redraw;
/** What the plots are of; the answer that they show; and when the next may be fetched. */
let subject = "";
let shown = null;
let fetching = false;
let dueMs = 0;
let fetchedAtS = null;

export function startHistory(change, onRedraw) {
  redraw = onRedraw;
  for (const { figure, plot } of slots) figure.node.append(plot);
  byId("charts").append(...slots.map(({ figure }) => figure.node));
  checkRange = choice(byId("range"), RANGES, (range) => change({ range }));
  checkSet = choice(byId("chart-set"), CHART_SETS, (charts) => change({ charts }));
  byId("whole-pack").onclick = () => change({ show: "pack" });
  byId("close-history").onclick = () => change({ show: "none" });
  new ResizeObserver(() => requestAnimationFrame(repaintHistory)).observe(byId("history"));
}

export function repaintHistory() {
  shown?.forEach((chart, k) => drawChart(slots[k].plot, chart));
}

/** `show` is a cell's index, "pack" or "none". */
export function showHistory(pack, { show, range, charts }, live) {
  const cell = pack.cells[show];
  setAttribute(byId("history"), "data-open", show !== "none");
  setText(byId("history-title"), cell ? `Cell ${show}` : show === "pack" ? "Whole pack" : "History");
  setText(byId("history-note"), cell ? factsOf(cell) : show === "pack" || pack.followed_cells ? "" : "Choose a cell to see its history.");
  byId("whole-pack").hidden = show === "pack";
  checkRange(range);
  checkSet(charts);
  const wanted = JSON.stringify([pack.name, show, range, charts]);
  if (wanted !== subject) {
    [subject, shown, dueMs, fetchedAtS] = [wanted, null, 0, undefined];
    for (const { plot } of slots) clearChart(plot, "Loading…");
  }
  if (show === "none") return;
  const set = CHARTS[cell ? "cell" : "pack"][charts];
  set.forEach((chart, k) => slots[k].figure.show(describe(chart, pack, cell, live), " · "));
  if (live && !fetching && performance.now() >= dueMs && pack.time_s !== fetchedAtS) refresh(pack, cell, range, set);
}

function factsOf(cell) {
  return [
    cell.age_s == null ? "never heard" : cell.status !== "ok" && `last good reading ${duration(cell.age_s)} ago`,
    cell.balancing && "being bled",
    cell.to_bleed_ah >= 0.005 && `${cell.to_bleed_ah.toFixed(2)} Ah to bleed`,
    cell.rejected && `${plural(cell.rejected, "reading")} rejected`,
  ].filter(Boolean).join(" · ");
}

function describe({ quantity, among, title }, pack, cell, live) {
  if (among) {
    const order = ranked(spanningCells(pack), among);
    if (!order) return { title, value: DASH, state: "unknown", notes: [] };
    const value = `${reading(order.lowest, among).value} to ${reading(order.highest, among).value}`;
    return { title, value, state: stateOf(order.median, among, live), notes: [] };
  }
  const source = cell && quantity !== CURRENT ? cell : pack;
  const truth = cell ? pack.truth?.cells[cell.index] : pack.truth;
  const growth = quantity === resistance ? cell.resistance_growth : null;
  return {
    title: quantity.title,
    ...reading(source, quantity),
    state: stateOf(source, quantity, live),
    notes: [
      truth?.[quantity.field] != null && `true ${reading(truth, quantity).value}`,
      growth != null && `${percent(Math.abs(growth))} ${growth < 0 ? "under" : "over"} model`,
    ],
  };
}

async function refresh(pack, cell, range, set) {
  const asked = subject;
  const sinceS = (pack.time_s ?? 0) - RANGES[range].seconds;
  const query = new URLSearchParams({ ...(cell && { cell: cell.index }), ...(sinceS > -Infinity && { since: sinceS }) });
  fetching = true;
  const [answer, loaded] = await Promise.all([getJson(`${packPath(pack.name)}/history?${query}`), loadPlotly()]);
  fetching = false;
  if (asked !== subject) return redraw();
  const beganMs = performance.now();
  if (answer && loaded) {
    const truth = truthPoints(cell?.index, sinceS, answer.points.at(-1)?.time_s);
    shown = set.map((chart) => ({ ...chart, points: answer.points, stepS: answer.step_s, truth, subject }));
    fetchedAtS = pack.time_s;
    repaintHistory();
  } else if (!shown) {
    for (const { plot } of slots) clearChart(plot, "The history did not come. Trying again…");
  }
  const restMs = Math.max(REFRESH_MS, REST_SHARE * (performance.now() - beganMs));
  dueMs = beganMs + restMs;
  setTimeout(redraw, restMs);
}
