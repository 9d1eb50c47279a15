// The pack at a glance: how much is left, how healthy it is, and how hard it can be driven.

import { byId, element } from "./dom.js";
import { Figure } from "./figure.js";
import { spanningCells } from "./followed.js";
import { DASH, SIGMAS, amount, duration, percent, withUnit } from "./format.js";
import { QUANTITIES, ranked, reading, stateOf } from "./quantities.js";

/** Which of the API's horizons is shown: about as long as overtaking takes. */
const POWER_HORIZON_S = 10;
/** A current under this share of the rated capacity an hour may be the sensor's offset. */
const IDLE_C_RATE = 0.01;

const stateOfField = (pack, field, live) => stateOf(pack, { field }, live);

function charge(pack, live) {
  return {
    title: "State of charge",
    ...reading(pack, QUANTITIES.soc),
    state: stateOf(pack, QUANTITIES.soc, live),
    notes: [
      [pack.truth && `true ${percent(pack.truth.soc, 1)}`, pack.bms_soc != null && `BMS ${percent(pack.bms_soc)}`]
        .filter(Boolean)
        .join(" · "),
    ],
  };
}

const isIdle = (pack) => Math.abs(pack.current_a) < IDLE_C_RATE * pack.rated_capacity_ah;

function energy(pack, live, ended) {
  const flowing = live && !ended && !isIdle(pack);
  return {
    title: "Energy left",
    ...amount(pack.energy_wh, "Wh", pack.energy_std_wh),
    state: stateOf(pack, QUANTITIES.soc, live),
    notes: [
      flowing && pack.time_to_empty_s != null && `empty in ${duration(pack.time_to_empty_s)}`,
      flowing && pack.time_to_full_s != null && `full in ${duration(pack.time_to_full_s)}`,
      pack.equivalent_full_cycles != null && `${pack.equivalent_full_cycles.toFixed(1)} full cycles seen`,
      pack.odometer_km != null && withUnit(pack.odometer_km, 0, "km"),
    ],
  };
}

function capacity(pack, live) {
  const rated = `${Number(pack.rated_capacity_ah.toPrecision(4))} Ah`;
  const learned = stateOf({ ...pack, status: "ok" }, QUANTITIES.capacity, true) === "good";
  return {
    title: "Capacity",
    ...reading(pack, QUANTITIES.capacity),
    state: stateOf(pack, QUANTITIES.capacity, live),
    notes: [
      learned ? `health ${percent(pack.soh)} · rated ${rated}` : `rated ${rated}`,
      pack.counted_capacity_ah != null && `counted ${amount(pack.counted_capacity_ah, "Ah").value}`,
      pack.truth && `true ${reading(pack.truth, QUANTITIES.capacity).value}`,
      pack.bms_soh != null && `BMS ${percent(pack.bms_soh)}`,
    ],
  };
}

function flow(pack, live) {
  const { current_a: currentA, voltage_v: voltageV } = pack;
  const doubted = pack.alarms.some(({ kind }) => kind === "current_sensor" || kind === "current_sign");
  const power = currentA != null && voltageV != null ? ` · ${amount(Math.abs(currentA * voltageV), "W").value}` : "";
  return {
    title: "Current",
    value: withUnit(currentA, 1, "A"),
    state: doubted ? "faulty" : stateOfField(pack, "current_a", live),
    notes: [
      currentA != null && (isIdle(pack) ? "at rest" : currentA > 0 ? "discharging" : "charging"),
      pack.discharged_ah == null && "this pack sends none",
      voltageV != null && withUnit(voltageV, 1, "V") + power,
    ],
  };
}

function power(pack, live) {
  const [out, into] = [pack.discharge_power, pack.charge_power].map((powers) =>
    powers?.find(({ seconds }) => seconds === POWER_HORIZON_S),
  );
  const limit = out?.limiting_cell == null ? "at the current limit" : `limited by cell ${out.limiting_cell}`;
  return {
    title: `Power for ${POWER_HORIZON_S} s`,
    ...amount(out?.power_w, "W"),
    state: stateOf(pack, QUANTITIES.soc, live),
    notes: [out && !pack.followed_cells && limit, into && `charging: ${amount(into.power_w, "W").value}`],
  };
}

function balance(pack, live) {
  const cells = ranked(spanningCells(pack), QUANTITIES.voltage);
  return {
    title: "Cell spread",
    value: cells ? withUnit(1000 * (cells.highest.voltage_v - cells.lowest.voltage_v), 0, "mV") : DASH,
    state: cells ? stateOfField(pack, "cell_count", live) : "unknown",
    notes: [pack.balancing_gain_ah != null && `balancing would gain ${withUnit(pack.balancing_gain_ah, 1, "Ah")}`],
  };
}

const [sure, unsure] = [element("i"), element("i")];
const figures = [charge, energy, capacity, flow, power, balance].map((describe) => ({
  describe,
  figure: describe === charge ? new Figure(element("div", { className: "gauge" }, sure, unsure)) : new Figure(),
}));
byId("glance").append(...figures.map(({ figure }) => figure.node));

export function showGlance(pack, live, ended) {
  for (const { describe, figure } of figures) figure.show(describe(pack, live, ended));
  sure.style.width = `${100 * Math.max(pack.soc - SIGMAS * pack.soc_std, 0)}%`;
  unsure.style.width = `${100 * Math.max(pack.soc + SIGMAS * pack.soc_std, 0)}%`;
}
