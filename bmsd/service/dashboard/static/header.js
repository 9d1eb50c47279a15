// The pack chooser, the state of the link and the pack, and the notices below them.

import { causes, gravestFirst } from "./causes.js";
import { byId, element, setAttribute, setItems, setText } from "./dom.js";
import { moment, plural } from "./format.js";
import { chosenPack } from "./view.js";

const LINK_WORDS = { connecting: "Connecting", offline: "Reconnecting", locked: "Locked", missing: "No such pack" };
const PACK_WORDS = { ok: "Live", degraded: "Degraded", stale: "Stale", waiting: "Waiting" };
const NOT_ASKED = {
  asleep: "The pack is not asked while it sends nothing by itself.",
  idle: "No current flows, so the pack is asked only rarely, and the car can sleep.",
  unanswered: "The pack does not answer. It is asked again later.",
  giving_way: "Another tester is at work. bmsd reads its replies, and asks nothing meanwhile.",
};
const DEMO = "A simulated pack. The filter is never shown the truth: watch it close in on it, and find the weak cell.";

export function showHeader(link) {
  const { pack, state, recording } = link;
  const live = state === "live";
  setAttribute(document.body, "data-link", state);
  setAttribute(byId("status"), "data-status", !live ? state : recording?.ended ? "ended" : pack.status);
  setText(byId("status"), live ? sourceWord(pack, recording) : LINK_WORDS[state]);
  const facts = pack && [plural(pack.cell_count, "cell"), pack.time_s != null && `last heard ${moment(pack.time_s)}`];
  setText(byId("clock"), facts ? facts.filter(Boolean).join(" · ") : "");
  const alarms = pack?.alarms.length ? `(${causes(pack.alarms).length}) ` : "";
  setText(document.querySelector("title"), pack ? `${alarms}${pack.name} · bmsd` : "bmsd");
  showChooser(link);
  setItems(byId("notices"), notices(link), ([tone, text]) => {
    const notice = element("p", { className: "notice" }, text);
    notice.dataset.tone = tone;
    return notice;
  });
}

function sourceWord(pack, recording) {
  if (recording?.ended) return "Ended";
  return recording && pack.status === "ok" ? "Replaying" : PACK_WORDS[pack.status];
}

function showChooser({ packs, pack, state }) {
  const chooser = byId("pack");
  chooser.hidden = !pack && state !== "missing";
  if (chooser.hidden) return;
  const options = packs.map(({ name, status, alarms }) => {
    const news = name === pack?.name ? [] : [status !== "ok" && status, alarms.length && plural(causes(alarms).length, "alarm")];
    return [name, [name, ...news].filter(Boolean).join(" · "), name === pack?.name];
  });
  if (!pack) options.unshift(["", "Choose a pack", true]);
  setItems(chooser, options, ([name, label, chosen]) => new Option(label, name, chosen, chosen));
}

function notices({ state, pack, banks, problems, refusal, recording }) {
  if (state === "missing") return [["warning", `There is no pack “${chosenPack()}” here. Choose one above.`]];
  if (state === "offline") {
    const why = refusal ? `The service closed the stream: ${refusal}.` : "The service does not answer.";
    return [["warning", `${why} Trying again${pack ? "; these are the last values received" : ""}.`]];
  }
  if (state !== "live") return [];
  const ofBanks = banks.flatMap((bank) => bank.problems);
  const warnings = [...problems, ...ofBanks, !(recording?.ended && pack.status === "stale") && explain(pack), NOT_ASKED[pack.polling]].filter(Boolean).map((text) => ["warning", text]);
  const [gravest] = gravestFirst(causes(pack.alarms));
  const danger = gravest?.severity === "critical" ? [["critical", `${moment(gravest.since_s)}: ${gravest.message}`]] : [];
  return [...danger, ...warnings, ...(pack.truth ? [["info", DEMO]] : [])];
}

function explain(pack) {
  if (pack.status === "waiting") return "Nothing has been heard from this pack yet.";
  if (pack.status === "stale") return "The pack has gone silent. These are its last values.";
  if (pack.status === "ok") return "";
  const reasons = Object.entries({ faulty: "faulty", stale: "stale", waiting: "not yet heard" }).flatMap(([status, word]) => {
    const count = Object.values(pack.followed_cells ?? pack.cells).filter((cell) => cell.status === status).length;
    return count ? [`${plural(count, "cell")} ${word}`] : [];
  });
  if (pack.alarms.some(({ kind }) => kind === "temperature_sensor")) reasons.push("a temperature sensor in doubt");
  if (!reasons.length && pack.alarms.some(({ cell, severity }) => cell != null && severity === "critical")) return "";
  return reasons.length ? `Degraded: ${reasons.join(", ")}.` : "Degraded: the current is unheard or in doubt.";
}
