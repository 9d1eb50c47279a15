// What the user has chosen to see. It lives in the address, so that a view can be reloaded and sent to someone.

import { CHART_SETS, RANGES } from "./history.js";
import { QUANTITIES } from "./quantities.js";

const chosen = () => new URLSearchParams(location.hash.slice(1));

export const chosenPack = () => chosen().get("pack");

/** A value of null takes a choice back. */
export function choose(changes) {
  const choices = chosen();
  for (const [name, value] of Object.entries(changes)) {
    if (value == null) choices.delete(name);
    else choices.set(name, value);
  }
  history.replaceState(null, "", `#${choices}`);
}

/** The choices that hold for this pack, with a default for each of the others. */
export function viewOf(pack) {
  const choices = chosen();
  const oneOf = (name, options, usual) => (Object.hasOwn(options, choices.get(name)) ? choices.get(name) : usual);
  return {
    by: oneOf("by", QUANTITIES, "soc"),
    range: oneOf("range", RANGES, pack.truth ? "day" : "all"),
    charts: oneOf("charts", CHART_SETS, "estimates"),
    show: subjectOf(pack, choices.get("show")),
    span: spanOf(choices),
  };
}

/** The times of an episode, which are shown in place of the range. */
function spanOf(choices) {
  const [fromS, toS] = ["from", "to"].map((name) => Number.parseFloat(choices.get(name)));
  return fromS <= toS && Number.isFinite(toS - fromS) ? { fromS, toS } : null;
}

/** The demo opens on the pack's history, and turns to the weak cell once that is found. */
function subjectOf(pack, show) {
  if (show === "pack" || show === "none") return show;
  if (/^\d+$/.test(show) && Number(show) < pack.cells.length) return Number(show);
  if (pack.followed_cells) return "pack";
  return pack.truth ? (pack.alarms.find(({ cell }) => cell != null)?.cell ?? "pack") : "none";
}
