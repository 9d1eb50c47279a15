// Each discharge and charge, newest first. Choosing one shows its span in the history.

import { getFile, getJson, packPath } from "./api.js";
import { byId, element, setItems, setText } from "./dom.js";
import { DASH, amount, duration, moment, percent, withUnit } from "./format.js";
import { QUANTITIES } from "./quantities.js";
import { Refresher } from "./refresher.js";

const MOST_LISTED = 200;

let refresher, select;
let packName = "";
let episodes = [];

export function startEpisodes(onSelect, redraw) {
  [select, refresher] = [onSelect, new Refresher(redraw)];
  byId("episodes-csv").onclick = download;
}

/** A plain link could not send the token. */
async function download() {
  const file = await getFile(`${packPath(packName)}/episodes?format=csv`);
  if (!file) return setText(byId("episodes-note"), "The file did not come. Try again.");
  const link = element("a", { href: URL.createObjectURL(file), download: `${packName}-episodes.csv` });
  link.click();
  URL.revokeObjectURL(link.href);
}

export function showEpisodes(pack, span, live, ended) {
  packName = pack.name;
  byId("episodes").hidden = pack.discharged_ah == null;
  const list = (ifNone) => {
    const items = episodes.toReversed().map((episode) => describe(episode, episode.start_s === span?.fromS, ended));
    setItems(byId("episode-rows"), items, row);
    byId("episode-table").hidden = byId("episodes-csv").hidden = !items.length;
    if (ifNone) setText(byId("episodes-note"), items.length ? note(items.length) : ifNone);
  };
  if (refresher.turnTo(pack.name)) episodes = [];
  list();
  refresher.keep(live, pack.time_s, () => getJson(`${packPath(pack.name)}/episodes?limit=${MOST_LISTED}`), (answer) => {
    episodes = answer ?? episodes;
    list(answer ? "No discharge or charge has been seen yet." : "They did not come. Trying again…");
  });
}

const note = (count) => `${count < MOST_LISTED ? "" : `The last ${count}. `}Choose one to see it in the history.`;

function describe(episode, chosen, ended) {
  const charge = episode.kind === "charge";
  const about = episode.soc_std > QUANTITIES.soc.learned ? "about " : "";
  const [from, to] = [episode.start_soc, episode.end_soc];
  return {
    span: [episode.start_s, episode.end_s],
    chosen,
    when: moment(episode.start_s),
    fields: [
      (charge ? "Charge" : "Discharge") + (episode.ongoing && !ended ? ", going on" : ""),
      duration(episode.end_s - episode.start_s),
      amount(episode.ah, "Ah").value,
      amount(episode.wh, "Wh").value,
      from == null || to == null ? DASH : `${about}${Math.round(100 * from)} → ${percent(to)}`,
      withUnit(episode.lowest_cell_voltage_v, 3, "V"),
      withUnit(episode.highest_cell_voltage_v, 3, "V"),
      withUnit(episode.highest_temperature_c, 0, "°C"),
      amount(charge ? episode.peak_charge_a : episode.peak_discharge_a, "A").value,
    ],
  };
}

function row({ span, chosen, when, fields }) {
  const button = element("button", { type: "button", ariaPressed: chosen }, when);
  const cells = fields.map((text) => element("td", {}, text));
  return element("tr", { onclick: () => select(...span) }, element("th", { scope: "row" }, button), ...cells);
}
