// The panel for the chosen cell or the whole pack: its present values, each above its history.

import { getJson, packPath } from "./api.js";
import { clearChart, drawChart, loadPlotly } from "./chart.js";
import { isGeneric } from "./curve.js";
import { byId, choice, element, setAttribute, setText } from "./dom.js";
import { Figure } from "./figure.js";
import { spanningCells } from "./followed.js";
import { DASH, duration, moment, percent, plural, withUnit } from "./format.js";
import { CURRENT, QUANTITIES, ranked, reading, stateOf } from "./quantities.js";
import { Refresher } from "./refresher.js";
import { truthPoints } from "./truth.js";

/** What is shown before and after an episode: a share of its length, and at least one step of the history. */
const SPAN_MARGIN = 0.05;
const LEAST_MARGIN_S = 10;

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
      { ...own(CURRENT), peaks: { field: "peak_discharge_a", ends: (at) => [-at.peak_charge_a, at.peak_discharge_a] } },
      spread(temperature, "Temperature", "temperature_c"),
    ],
  },
};

const slots = CHARTS.cell.estimates.map(() => ({ figure: new Figure(), plot: element("div", { className: "plot" }) }));
let checkRange, checkSet, refresher;
/** The charts as they were last drawn, and the cell that they are of. */
let shown = null;
let shownCell;

export function startHistory(change, redraw) {
  refresher = new Refresher(redraw);
  for (const { figure, plot } of slots) figure.node.append(plot);
  byId("charts").append(...slots.map(({ figure }) => figure.node));
  checkRange = choice(byId("range"), RANGES, (range) => change({ range, from: null, to: null }));
  checkSet = choice(byId("chart-set"), CHART_SETS, (charts) => change({ charts }));
  // Each of these buttons hides itself, and so hands the focus on.
  byId("whole-pack").onclick = () => {
    change({ show: "pack" });
    byId("close-history").focus();
  };
  byId("close-history").onclick = () => {
    change({ show: "none", from: null, to: null });
    (document.querySelector(`[data-cell="${shownCell}"]`) ?? byId("whole-pack")).focus();
  };
  new ResizeObserver(() => requestAnimationFrame(repaintHistory)).observe(byId("history"));
}

export function repaintHistory() {
  shown?.forEach((chart, k) => drawChart(slots[k].plot, chart));
}

/** `show` is a cell's index, "pack" or "none". */
export function showHistory(pack, { show, range, charts, span }, live, ended) {
  const cell = pack.cells[show];
  setAttribute(byId("history"), "data-open", show !== "none");
  setText(byId("history-title"), cell ? `Cell ${show}` : show === "pack" ? "Whole pack" : "History");
  const hint = show === "none" && !pack.followed_cells && "Choose a cell to see its history.";
  const during = span && `${moment(span.fromS)} to ${moment(span.toS, span.fromS)}`;
  setText(byId("history-note"), [hint, during, cell && factsOf(cell)].filter(Boolean).join(" · "));
  setAttribute(byId("history"), "data-span", Boolean(span));
  byId("whole-pack").hidden = show === "pack";
  checkRange(span ? null : range);
  checkSet(charts);
  const subject = JSON.stringify([pack.name, show, range, charts, span]);
  if (refresher.turnTo(subject)) {
    shown = null;
    for (const { plot } of slots) clearChart(plot, "Loading…");
  }
  if (show === "none") return;
  shownCell = cell?.index;
  const [set, times] = [CHARTS[cell ? "cell" : "pack"][charts], timesOf(pack, range, span)];
  set.forEach((chart, k) => slots[k].figure.show(describe(chart, pack, cell, live), " · "));
  refresher.keep(live, `${pack.time_s} ${ended}`, () => fetchHistory(pack, cell, times), (answer) => {
    if (answer) {
      const points = answer.points.map(withPeaks);
      const truth = truthPoints(cell?.index, times.since ?? -Infinity, points.at(-1)?.time_s);
      shown = set.map((chart) => ({ ...chart, points, stepS: answer.step_s, truth, subject }));
      repaintHistory();
    } else if (!shown) {
      for (const { plot } of slots) clearChart(plot, "The history did not come. Trying again…");
    }
  });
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
  if (among === temperature && pack.max_temperature_c != null) {
    const [low, high] = [pack.min_temperature_c, pack.max_temperature_c].map((value) => withUnit(value, 1, "°C"));
    return { title, value: `${low} to ${high}`, state: stateOf(pack, { field: "max_temperature_c" }, live), notes: [] };
  }
  if (among) {
    const order = ranked(spanningCells(pack), among);
    if (!order) return { title, value: DASH, state: "unknown", notes: [] };
    const value = `${reading(order.lowest, among).value} to ${reading(order.highest, among).value}`;
    return { title, value, state: stateOf(order.median, among, live), notes: [] };
  }
  const source = cell && quantity !== CURRENT ? cell : pack;
  const truth = cell ? pack.truth?.cells[cell.index] : pack.truth;
  // Against a generic model, growth means little.
  const [field, basis] = isGeneric() === false ? ["resistance_growth", "model"] : ["resistance_rise", "its first"];
  const growth = quantity === resistance ? cell[field] : null;
  return {
    title: quantity.title,
    ...reading(source, quantity),
    state: stateOf(source, quantity, live),
    notes: [
      truth?.[quantity.field] != null && `true ${reading(truth, quantity).value}`,
      growth != null && `${percent(Math.abs(growth))} ${growth < 0 ? "under" : "over"} ${basis}`,
    ],
  };
}

async function fetchHistory(pack, cell, times) {
  const query = new URLSearchParams({ ...(cell && { cell: cell.index }), ...times });
  const [answer, loaded] = await Promise.all([getJson(`${packPath(pack.name)}/history?${query}`), loadPlotly()]);
  return loaded ? answer : null;
}

function timesOf(pack, range, span) {
  if (span) {
    const marginS = Math.max(SPAN_MARGIN * (span.toS - span.fromS), LEAST_MARGIN_S);
    return { since: span.fromS - marginS, until: span.toS + marginS };
  }
  return range === "all" ? {} : { since: (pack.time_s ?? 0) - RANGES[range].seconds };
}

const either = (pick, one, other) => (one == null || other == null ? (one ?? other) : pick(one, other));

/** A point's peaks may not cover every cell, and its present values not every moment. Together they do. */
const withPeaks = (point) => ({
  ...point,
  min_cell_voltage_v: either(Math.min, point.lowest_cell_voltage_v, point.min_cell_voltage_v),
  max_cell_voltage_v: either(Math.max, point.highest_cell_voltage_v, point.max_cell_voltage_v),
  max_temperature_c: either(Math.max, point.highest_temperature_c, point.max_temperature_c),
});
