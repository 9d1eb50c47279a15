// The active alarms, from the stream, and the ended ones, fetched while their list is open.

import { getJson, packPath } from "./api.js";
import { causes, gravestFirst } from "./causes.js";
import { byId, element, setItems, setText } from "./dom.js";
import { duration, moment } from "./format.js";
import { recall } from "./storage.js";

const MOST_LISTED = 50;
/** The cells that one alarm names. The tiles mark them all. */
const MOST_CELLS = 4;
/** Ended entries to fetch. One alarm may have an entry for every cell. */
const MOST_FETCHED = 2000;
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
  head.append(element("span", { className: "severity" }, alarm.severity));
  for (const cell of alarm.cells.slice(0, MOST_CELLS)) {
    head.append(element("button", { type: "button", onclick: () => select(cell, true) }, `cell ${cell}`));
  }
  if (alarm.cells.length > MOST_CELLS) head.append(`and ${alarm.cells.length - MOST_CELLS} more`);
  head.append(element("time", {}, alarm.when));
  const unitsKept = alarm.message.replace(/(\d) (?=%|°C|m?[VAΩ])/g, "$1\u00a0");
  const item = element("li", { className: "alarm" }, head, element("p", {}, unitsKept));
  item.dataset.severity = alarm.severity;
  if (alarm.seen) item.append(element("small", { className: "muted" }, alarm.seen));
  else if (alarm.path) item.append(acknowledgeButton(alarm.path));
  return item;
}

/** If it works, the stream brings the acknowledged alarm, and the button goes. */
function acknowledgeButton(path) {
  const button = element("button", { type: "button", className: "acknowledge" }, "Acknowledge");
  button.onclick = async () => {
    const headers = recall("token") ? { Authorization: `Bearer ${recall("token")}` } : {};
    const response = await fetch(path, { method: "POST", headers }).catch(() => null);
    if (!response?.ok) setText(button, "That failed. Acknowledge again");
  };
  return button;
}

function list(id, alarms, pack, ifNone) {
  const items = alarms.slice(0, MOST_LISTED).map((alarm) => {
    const active = alarm.until_s == null;
    return {
      ...alarm,
      when: moment(alarm.since_s, pack.time_s) + (active ? "" : `, for ${duration(alarm.until_s - alarm.since_s)}`),
      seen: alarm.acknowledged_s != null && `Acknowledged ${moment(alarm.acknowledged_s, pack.time_s)}`,
      path: active && `${packPath(pack.name)}/alarms/${encodeURIComponent(alarm.id)}/acknowledge`,
    };
  });
  if (alarms.length > MOST_LISTED) items.push("There are more; the API lists them all.");
  setItems(byId(id), items.length ? items : [ifNone], row);
}

export function showAlarms(pack, live) {
  const active = gravestFirst(causes(pack.alarms));
  list("active-alarms", active, pack, live ? "No alarm is active." : "None was active when last heard.");
  setText(byId("alarm-count"), active.length ? `${active.length} active` : "");
  const version = JSON.stringify([pack.name, pack.alarms.length, pack.alarms_raised, live]);
  if (byId("ended").open && version !== fetchedFor) {
    fetchedFor = version;
    if (live) showEnded(pack, version);
  }
}

async function showEnded(pack, version) {
  const answer = await getJson(`${packPath(pack.name)}/alarms?limit=${MOST_FETCHED}`);
  if (version !== fetchedFor) return;
  list("past-alarms", causes(answer?.past ?? []), pack, answer ? "None has ended." : "They could not be fetched.");
}
