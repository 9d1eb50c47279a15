// Joins the link to the page. However many documents come, the page is drawn at most once a frame.

import { showAlarms, startAlarms } from "./alarms.js";
import { showBank } from "./bank.js";
import { repaintCurve, showCurve, startCurve } from "./curve.js";
import { byId, choice } from "./dom.js";
import { showEpisodes, startEpisodes } from "./episodes.js";
import { showExtremes, startExtremes } from "./extremes.js";
import { showFollowed } from "./followed.js";
import { showGlance } from "./glance.js";
import { showHeader } from "./header.js";
import { repaintHistory, showHistory, startHistory } from "./history.js";
import { Link } from "./link.js";
import { QUANTITIES } from "./quantities.js";
import { showRecording } from "./recording.js";
import { startTheme } from "./theme.js";
import { showTiles, startTiles } from "./tiles.js";
import { noteTruth } from "./truth.js";
import { choose, chosenPack, viewOf } from "./view.js";

let frame = 0;

const link = new Link(chosenPack, () => {
  showHeader(link); // a hidden tab gets no frames, and its title still counts the alarms
  if (link.pack) noteTruth(link.pack);
  redraw();
});

function redraw() {
  frame ||= requestAnimationFrame(draw);
}

function draw() {
  frame = 0;
  const { pack } = link;
  document.querySelector("main").hidden = !pack;
  if (!pack) return;
  const [view, live] = [viewOf(pack), link.state === "live"];
  checkQuantity(view.by);
  const ended = Boolean(link.recording?.ended);
  showGlance(pack, live, ended);
  showRecording(link.recording);
  showBank(link.banks, pack, live);
  showFollowed(pack, live);
  if (!pack.followed_cells) showTiles(pack, QUANTITIES[view.by], view.show, live);
  showAlarms(pack, live);
  showExtremes(pack, live);
  showHistory(pack, view, live, ended);
  showEpisodes(pack, view.span, live, ended);
  showCurve(pack, live);
}

function change(choices) {
  choose(choices);
  link.reconsider();
  draw();
}

/** From the keyboard the page stays where it is, so that the tile in focus stays in sight. */
function select(cell, reveal) {
  change({ show: cell });
  if (reveal) byId("history").scrollIntoView({ block: "nearest" });
}

function selectSpan(from, to) {
  change({ show: "pack", charts: "readings", from, to });
  byId("history").scrollIntoView({ block: "nearest" });
}

const checkQuantity = choice(byId("colour-by"), QUANTITIES, (by) => change({ by }));
byId("pack").onchange = ({ target }) => change({ pack: target.value, show: null, from: null, to: null });
addEventListener("hashchange", () => change({}));
startTheme(() => {
  repaintHistory();
  repaintCurve();
});
startTiles(select);
startAlarms(select, redraw);
startExtremes(select);
startHistory(change, redraw);
startEpisodes(selectSpan, redraw);
startCurve(redraw);
link.run();
