// The most extreme cells. Each opens its history.

import { byId, element, setAttribute, setText } from "./dom.js";
import { DASH, withUnit } from "./format.js";
import { QUANTITIES, ranked, reading, stateOf } from "./quantities.js";

const rows = [
  ["Lowest voltage", QUANTITIES.voltage, "lowest"],
  ["Highest voltage", QUANTITIES.voltage, "highest"],
  ["Hottest", QUANTITIES.temperature, "highest"],
  ["Most resistance", QUANTITIES.resistance, "highest"],
  ["Least capacity", QUANTITIES.capacity, "lowest"],
].map(([label, quantity, end]) => {
  const [value, name] = [element("span"), element("span")];
  const button = element("button", { type: "button" }, element("span", {}, label), value, name);
  return { quantity, end, button, value, name };
});

export function startExtremes(onSelect) {
  for (const { button } of rows) button.onclick = () => onSelect(Number(button.value), true);
  byId("extremes").append(...rows.map(({ button }) => button));
}

/** A cell's temperature is a mean of sensors, and would hide a hot spot. */
function hottestSensor({ max_temperature_c: hottestC, temperatures_c: sensorsC }) {
  const index = hottestC == null ? -1 : sensorsC.indexOf(hottestC);
  return index >= 0 && { value: withUnit(hottestC, 1, "°C"), name: `sensor ${index}` };
}

export function showExtremes(pack, live) {
  setAttribute(byId("extreme-cells"), "data-stale", !live || pack.status === "stale");
  for (const { quantity, end, button, value, name } of rows) {
    const cell = ranked(pack.cells, quantity)?.[end];
    // While the values are not yet learned, the worst of them means nothing.
    const learned = Boolean(cell) && stateOf({ ...cell, status: "ok" }, quantity, true) === "good";
    button.disabled = !learned;
    button.value = cell?.index;
    const sensor = quantity === QUANTITIES.temperature && hottestSensor(pack);
    setText(value, sensor ? sensor.value : learned ? reading(cell, quantity).value : cell ? "uncertain" : DASH);
    setText(name, sensor ? sensor.name : learned ? `cell ${cell.index}` : "");
  }
}
