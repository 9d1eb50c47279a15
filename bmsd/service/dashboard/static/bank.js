// The bank that the pack is in: its totals, and each pack's share of the current.

import { byId, element, setItems, setText } from "./dom.js";
import { Figure } from "./figure.js";
import { amount, band, percent, withUnit } from "./format.js";

const STATE_WORDS = { sharing: "", not_sharing: "not taking its share", silent: "silent" };

const figures = [new Figure(), new Figure(), new Figure()];
byId("bank-totals").append(...figures.map(({ node }) => node));

export function showBank(banks, pack, live) {
  const bank = banks.find(({ packs }) => packs.some(({ name }) => name === pack.name));
  byId("bank").hidden = !bank;
  if (!bank) return;
  setText(byId("bank-title"), `Bank ${bank.name}`);
  const stateOf = (value) => (value == null ? "unknown" : live && bank.status !== "stale" ? "good" : "stale");
  const counted = bank.packs.filter(({ state }) => state === "sharing").length;
  const notes = [counted < bank.packs.length && `of ${counted} of the ${bank.packs.length} packs`];
  const [charge, energy, flow] = figures;
  const doubt = band(bank.soc, bank.soc_std, 100, 0, 1);
  charge.show({ title: "State of charge", value: percent(bank.soc), doubt, state: stateOf(bank.soc), notes });
  const left = amount(bank.energy_wh, "Wh", bank.energy_std_wh);
  energy.show({ title: "Energy left", ...left, state: stateOf(bank.energy_wh), notes });
  flow.show({ title: "Current", value: withUnit(bank.current_a, 1, "A"), state: stateOf(bank.current_a), notes: [] });
  const rows = bank.packs.map(({ name, state, soc, current_a: currentA, share, fair_share: fair }) => [
    name,
    percent(soc),
    withUnit(currentA, 1, "A"),
    `${percent(share)} (${percent(fair)})`,
    STATE_WORDS[state],
  ]);
  setItems(byId("bank-packs"), rows, ([name, ...texts]) => {
    const link = element("a", { href: `#${new URLSearchParams({ pack: name })}` }, name);
    return element("tr", {}, element("th", { scope: "row" }, link), ...texts.map((text) => element("td", {}, text)));
  });
}
