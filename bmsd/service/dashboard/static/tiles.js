// Every cell as a tile. Tiles are made once, and a document changes only those that would look different.

import { byId, element, setAttribute, setText } from "./dom.js";
import { STATE_WORDS, stateOf } from "./quantities.js";
import { makeScale, showScale } from "./scale.js";

/** With more cells than this, tiles are too many to read: they shrink, and show colour alone. */
const MOST_LABELLED = 256;
/** The least width of a tile with its gap. */
const LABELLED_PX = 48;
const DENSE_PX = 20;

const grid = byId("tiles");
let tiles = [];
let columns = 1;

export function startTiles(onSelect) {
  grid.onclick = ({ target }) => target.dataset.cell && onSelect(Number(target.dataset.cell), true);
  grid.onpointerover = ({ target }) => {
    if (target.dataset.cell) target.title = target.ariaLabel;
  };
  grid.addEventListener("focusin", ({ target }) => {
    for (const { node } of tiles) setAttribute(node, "tabindex", node === target ? 0 : -1);
  });
  grid.onkeydown = (event) => {
    const index = Number(event.target.dataset.cell);
    const moves = {
      ArrowLeft: index - 1, ArrowRight: index + 1, ArrowUp: index - columns, ArrowDown: index + columns,
      Home: 0, End: tiles.length - 1,
    };
    if (event.altKey || event.metaKey) return;
    if (event.key in moves) tiles[moves[event.key]]?.node.focus();
    else if (event.key === "Enter" || event.key === " ") onSelect(index, false);
    else return;
    event.preventDefault();
  };
  new ResizeObserver(() => requestAnimationFrame(arrange)).observe(grid);
}

/** Prefers a number of columns that fills every row. That is often a multiple of the modules' size. */
function arrange() {
  const most = Math.max(1, Math.floor(grid.clientWidth / (tiles.length > MOST_LABELLED ? DENSE_PX : LABELLED_PX)));
  const widths = Array.from({ length: Math.ceil(most / 3) }, (_, k) => most - k);
  columns = widths.find((width) => tiles.length % width === 0) ?? most;
  grid.style.setProperty("--columns", columns);
}

function build(count) {
  tiles = Array.from({ length: count }, (_, index) => {
    const [value, truth] = [element("b"), element("small")];
    const node = element("div", { className: "tile", tabIndex: index ? -1 : 0 });
    node.append(element("small", {}, index), value, truth);
    node.setAttribute("role", "option");
    node.dataset.cell = index;
    return { node, value, truth };
  });
  grid.dataset.dense = count > MOST_LABELLED;
  grid.replaceChildren(...tiles.map(({ node }) => node));
  arrange();
}

export function showTiles(pack, quantity, selected, live) {
  if (tiles.length !== pack.cells.length) build(pack.cells.length);
  const scale = makeScale(pack.cells, quantity);
  const alarmed = new Set(pack.alarms.map(({ cell }) => cell));
  const labelled = tiles.length <= MOST_LABELLED;
  const truths = labelled && pack.truth?.cells[0][quantity.field] != null ? pack.truth.cells : null;
  setAttribute(grid, "data-truth", Boolean(pack.truth));
  for (const cell of pack.cells) {
    const { node, value, truth } = tiles[cell.index];
    const state = stateOf(cell, quantity, live);
    const number = cell[quantity.field];
    const text = scale && number != null ? scale.text(number) : null;
    const words = [text ? `${text} ${quantity.unit}` : "no value", STATE_WORDS[state], alarmed.has(cell.index) && "alarm"];
    setAttribute(node, "aria-label", `Cell ${cell.index}: ${words.filter(Boolean).join(", ")}`);
    setAttribute(node, "aria-selected", cell.index === selected);
    setAttribute(node, "data-state", state);
    setAttribute(node, "data-level", state === "good" ? scale.level(number) : "");
    setAttribute(node, "data-alarm", alarmed.has(cell.index));
    if (labelled) {
      setText(value, text ?? "–");
      setText(truth, truths && scale ? scale.text(truths[cell.index][quantity.field]) : "");
    }
  }
  showScale(scale, quantity, Boolean(truths));
}
