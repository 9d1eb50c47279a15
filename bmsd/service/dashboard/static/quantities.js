// What can be shown of a cell, and whether a value is to be believed.

import { band, decimalsFor, withUnit } from "./format.js";

/**
 * `worse` is the side on which a cell limits its pack. `leastReach` is the least distance from the median that takes
 * the strongest colour, so that sound cells look calm. An estimate is learned once its standard deviation is within
 * `learned`. With `relative`, those two are shares of the value.
 */
export const QUANTITIES = {
  soc: {
    label: "SOC", title: "State of charge", field: "soc", std: "soc_std", unit: "%", scale: 100, decimals: 1,
    worse: -1, leastReach: 0.06, learned: 0.1, most: 1,
  },
  voltage: {
    label: "Voltage", title: "Voltage", field: "voltage_v", unit: "V", scale: 1, decimals: 3,
    worse: -1, leastReach: 0.06,
  },
  temperature: {
    label: "Temperature", title: "Temperature", field: "temperature_c", unit: "°C", scale: 1, decimals: 1,
    worse: 1, leastReach: 6,
  },
  resistance: {
    label: "Resistance", title: "Resistance", field: "r0_ohm", std: "r0_std_ohm", unit: "mΩ", scale: 1000,
    worse: 1, leastReach: 0.3, learned: 0.22, relative: true,
  },
  capacity: {
    label: "Capacity", title: "Capacity", field: "capacity_ah", std: "capacity_std_ah", unit: "Ah", scale: 1,
    worse: -1, leastReach: 0.08, learned: 0.08, relative: true,
  },
};

export const CURRENT = { title: "Pack current", field: "current_a", unit: "A", scale: 1, decimals: 1 };

export const STATE_WORDS = { good: "", learning: "uncertain", stale: "stale", faulty: "faulty", unknown: "" };

/** One of `STATE_WORDS`, for a cell or a pack. Nothing is fresh while the service is out of reach. */
export function stateOf(source, quantity, live) {
  const value = source[quantity.field];
  if (source.status === "faulty") return "faulty";
  if (value == null) return "unknown";
  if (source.status === "stale" || !live) return "stale";
  const most = quantity.learned * (quantity.relative ? Math.abs(value) : 1);
  return source[quantity.std] > most ? "learning" : "good";
}

export const decimalsOf = (quantity, value) => quantity.decimals ?? decimalsFor(value * quantity.scale);

/** The value with its unit, and its band. */
export function reading(source, quantity) {
  const value = source[quantity.field];
  const decimals = decimalsOf(quantity, value);
  return {
    value: withUnit(value == null ? null : value * quantity.scale, decimals, quantity.unit),
    doubt: value == null ? "" : band(value, source[quantity.std], quantity.scale, decimals, quantity.most),
  };
}

/** The lowest, median and highest cell among those whose sensor is sound, or null if there is none. */
export function ranked(cells, { field }) {
  const known = cells.filter((cell) => cell[field] != null && cell.status !== "faulty");
  known.sort((a, b) => a[field] - b[field]);
  return known.length ? { lowest: known[0], median: known[known.length >> 1], highest: known.at(-1) } : null;
}
