// The tiles' colour scale: steps away from the pack's median.

import { byId, element, setAttribute, setText } from "./dom.js";
import { fixed } from "./format.js";
import { decimalsOf, ranked } from "./quantities.js";

/** On each side of the median. tiles.css has a colour for each. */
const LEVELS = 4;
/** The scale widens for a cell that is far out, but only so far: one wild cell must not hide a second. */
const MOST_WIDENING = 2;

const [lowLabel, ramp, highLabel, caption] = byId("scale").children;
ramp.append(...Array.from({ length: 2 * LEVELS + 1 }, () => element("i")));

export function makeScale(cells, quantity) {
  const { field, worse } = quantity;
  const order = ranked(cells, quantity);
  if (!order) return null;
  const middle = order.median[field];
  const least = quantity.leastReach * (quantity.relative ? Math.abs(middle) : 1);
  const farthest = Math.max(order.highest[field] - middle, middle - order.lowest[field]);
  const reach = Math.min(Math.max(farthest, least), MOST_WIDENING * least);
  const decimals = decimalsOf(quantity, middle);
  return {
    middle,
    reach,
    level: (value) => Math.round(LEVELS * worse * Math.max(-1, Math.min(1, (value - middle) / reach))) || 0,
    text: (value) => fixed(value == null ? null : value * quantity.scale, decimals),
  };
}

export function showScale(scale, quantity, withTruth) {
  ramp.hidden = !scale;
  const end = (side) => {
    const value = scale.middle + side * scale.reach;
    return scale.text(quantity.most ? Math.min(Math.max(value, 0), quantity.most) : value);
  };
  setText(lowLabel, scale ? end(-1) : "");
  setText(highLabel, scale ? `${end(1)} ${quantity.unit}` : "");
  const median = scale && `median ${scale.text(scale.middle)}${withTruth ? " · small figures are the truth" : ""}`;
  setText(caption, median ?? `No cell has a known ${quantity.title.toLowerCase()}.`);
  [...ramp.children].forEach((step, k) => setAttribute(step, "data-level", quantity.worse * (k - LEVELS)));
}
