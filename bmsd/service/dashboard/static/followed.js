// For a pack that does not tell each cell: its lowest, mean and highest cell, in place of the tiles.

import { byId, setAttribute, setText } from "./dom.js";
import { Figure } from "./figure.js";
import { QUANTITIES, reading, stateOf } from "./quantities.js";

const TITLES = { lowest: "Lowest cell", mean: "Mean cell", highest: "Highest cell" };
const figures = Object.keys(TITLES).map((name) => ({ name, figure: new Figure() }));
byId("followed-cells").append(...figures.map(({ figure }) => figure.node));

/** The cells whose values span the pack's: its own, or else the two extremes, if both are known. */
export function spanningCells(pack) {
  if (!pack.followed_cells) return pack.cells;
  const ends = [pack.followed_cells.lowest, pack.followed_cells.highest];
  return ends.every((cell) => cell?.voltage_v != null && cell.status !== "faulty") ? ends : [];
}

export function showFollowed(pack, live) {
  const followed = pack.followed_cells;
  setAttribute(document.querySelector("main"), "data-followed", Boolean(followed));
  if (!followed) return;
  setText(byId("followed-note"), `This pack does not tell each of its ${pack.cell_count} cells.`);
  for (const { name, figure } of figures) {
    const cell = followed[name] ?? {};
    const soc = reading(cell, QUANTITIES.soc);
    figure.show({
      title: TITLES[name],
      ...reading(cell, QUANTITIES.voltage),
      state: stateOf(cell, QUANTITIES.voltage, live),
      notes: [cell.soc == null ? "not sent" : `SOC ${soc.value} ${soc.doubt}`],
    });
  }
}
