// What a recording came to, once it has ended.

import { byId, element, setItems, setText } from "./dom.js";
import { amount, duration, moment, withUnit } from "./format.js";

export function showRecording(recording) {
  byId("recording").hidden = !recording?.ended;
  if (!recording?.ended) return;
  const { start_s: startS, end_s: endS } = recording;
  setText(byId("recording-title"), `The recording ended at ${moment(endS)}`);
  setText(byId("recording-note"), startS == null ? "All of it had been counted before." : `It spans ${duration(endS - startS)}.`);
  const moved = (way) => `${amount(recording[`${way}_ah`], "Ah").value} · ${amount(recording[`${way}_wh`], "Wh").value}`;
  const facts = [
    ["Discharged", recording.discharged_ah, moved("discharged")],
    ["Charged", recording.charged_ah, moved("charged")],
    ["Lowest cell", recording.lowest_cell_voltage_v, withUnit(recording.lowest_cell_voltage_v, 3, "V")],
    ["Highest cell", recording.highest_cell_voltage_v, withUnit(recording.highest_cell_voltage_v, 3, "V")],
    ["Hottest", recording.highest_temperature_c, withUnit(recording.highest_temperature_c, 1, "°C")],
    ["Peak discharge", recording.peak_discharge_a, amount(recording.peak_discharge_a, "A").value],
    ["Peak charge", recording.peak_charge_a, amount(recording.peak_charge_a, "A").value],
  ].filter(([, value]) => value != null);
  setItems(byId("recording-facts"), facts, ([label, , text]) => element("div", {}, element("dt", {}, label), element("dd", {}, text)));
}
