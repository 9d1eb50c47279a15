// The active alarms, from the stream, and the ended ones, fetched while their list is open.

import { getJson, packPath } from "./api.js";
import { byId, element, setItems, setText } from "./dom.js";
import { duration, moment } from "./format.js";

/** An empty pack raises an alarm for every cell, so the list is limited. The tiles mark them all. */
const MOST_LISTED = 50;
const TITLES = {
  over_voltage: "Over-voltage",
  under_voltage: "Under-voltage",
  over_temperature: "Too hot",
  under_temperature: "Too cold",
  over_current: "Over-current",
  self_discharge: "Self-discharge",
};

let select;
let fetchedFor = "";

export function startAlarms(onSelect, redraw) {
  select = onSelect;
  byId("ended").ontoggle = () => {
    fetchedFor = "";
    redraw();
  };
}

function title(kind) {
  return TITLES[kind] ?? kind[0].toUpperCase() + kind.slice(1).replaceAll("_", " ");
}

function row(alarm) {
  if (typeof alarm === "string") return element("li", {}, alarm);
  const head = element("div", {}, element("strong", {}, title(alarm.kind)));
  if (alarm.cell != null) {
    head.append(element("button", { type: "button", onclick: () => select(alarm.cell, true) }, `cell ${alarm.cell}`));
  }
  head.append(element("time", {}, alarm.when));
  const unitsKept = alarm.message.replace(/(\d) (?=%|°C|m?[VAΩ])/g, "$1\u00a0");
  return element("li", { className: "alarm" }, head, element("p", {}, unitsKept));
}

function list(id, alarms, nowS, ifNone) {
  const items = alarms.slice(0, MOST_LISTED).map((alarm) => {
    const lasted = alarm.until_s == null ? "" : `, for ${duration(alarm.until_s - alarm.since_s)}`;
    return { ...alarm, when: moment(alarm.since_s, nowS) + lasted };
  });
  if (alarms.length > MOST_LISTED) items.push("There are more; the API lists them all.");
  setItems(byId(id), items.length ? items : [ifNone], row);
}

export function showAlarms(pack, live) {
  const ofPackFirst = pack.alarms.toSorted((a, b) => (a.cell != null) - (b.cell != null) || b.since_s - a.since_s);
  list("active-alarms", ofPackFirst, pack.time_s, live ? "No alarm is active." : "None was active when last heard.");
  setText(byId("alarm-count"), pack.alarms.length ? `${pack.alarms.length} active` : "");
  const version = JSON.stringify([pack.name, pack.alarms.length, pack.alarms_raised, live]);
  if (byId("ended").open && version !== fetchedFor) {
    fetchedFor = version;
    if (live) showEnded(pack, version);
  }
}

async function showEnded(pack, version) {
  const answer = await getJson(`${packPath(pack.name)}/alarms?limit=${MOST_LISTED + 1}`);
  if (version !== fetchedFor) return;
  list("past-alarms", answer?.past ?? [], pack.time_s, answer ? "None has ended." : "They could not be fetched.");
}
