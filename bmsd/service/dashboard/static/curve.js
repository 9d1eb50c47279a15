// The cells' open-circuit voltage as it was learned, beside the named model's, and what use would tell more.

import { getJson, packPath } from "./api.js";
import { bandColour, clearChart, loadPlotly, plainLayout } from "./chart.js";
import { byId, setText } from "./dom.js";
import { SIGMAS } from "./format.js";
import { Refresher } from "./refresher.js";
import { colours } from "./theme.js";

let refresher, drawn;
let curve = null;

/** Whether the named model is a generic one; undefined until the service has said. */
export const isGeneric = () => curve?.generic;

export function startCurve(redraw) {
  refresher = new Refresher(redraw);
  byId("curve-fold").ontoggle = repaintCurve;
  addEventListener("resize", repaintCurve);
}

export function showCurve(pack, live) {
  if (refresher.turnTo(pack.name)) take(null);
  refresher.keep(live, pack.time_s, () => getJson(`${packPath(pack.name)}/curve`), (answer) => take(answer ?? curve));
}

function take(answer) {
  curve = answer;
  byId("curve").hidden = !curve;
  setText(byId("curve-known"), curve?.known ?? "");
  setText(byId("curve-advice"), curve?.advice ? `What would tell the most: ${curve.advice}` : "");
  if (JSON.stringify(curve) !== drawn) repaintCurve();
}

/** plotly is large, so it is fetched only once the chart is unfolded. */
export async function repaintCurve() {
  drawn = JSON.stringify(curve);
  if (!curve || !byId("curve-fold").open) return;
  const node = byId("curve-plot");
  if (!(await loadPlotly())) return clearChart(node, "The chart did not come. Fold and unfold it to try again.");
  if (!curve) return;
  const colour = colours("accent", "warn");
  const x = curve.soc.map((soc) => 100 * soc);
  const edge = (sign) => (curve.learned_v ?? curve.named_v).map((volts, k) => volts + sign * SIGMAS * curve.std_v[k]);
  const line = (name, y, look) => ({ x, y, name, mode: "lines", line: look, hovertemplate: "%{y:.3f} V" });
  const traces = [
    {
      x: [...x, ...x.toReversed()], y: [...edge(1), ...edge(-1).reverse()], name: "95 % band",
      mode: "lines", fill: "toself", fillcolor: bandColour(colour.accent), line: { width: 0 }, hoverinfo: "skip",
    },
    line("named model", curve.named_v, { color: colour.warn, width: 1.25, dash: "4px,3px" }),
    ...(curve.learned_v ? [line("learned", curve.learned_v, { color: colour.accent, width: 1.75 })] : []),
  ];
  const layout = plainLayout(node, { ticksuffix: " %", range: [0, 100] }, { ticksuffix: " V" });
  Plotly.react(node, traces, layout, { displayModeBar: false, showTips: false });
}
