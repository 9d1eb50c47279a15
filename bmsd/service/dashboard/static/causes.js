// Alarms as a person counts them: the entries that share an id are one alarm.

const SEVERITIES = ["critical", "warning", "info"];

/** Grows as an entry's worst value gets worse. */
const badness = ({ kind, worst }) => (kind.startsWith("under_") ? -(worst ?? Infinity) : Math.abs(worst ?? 0));

const bySeverity = (a, b) => SEVERITIES.indexOf(a.severity) - SEVERITIES.indexOf(b.severity);

/** One alarm for each id, in the order given: its gravest entry, with all its cells and its whole time. */
export function causes(entries) {
  const byId = new Map();
  for (const entry of entries) byId.set(entry.id, [...(byId.get(entry.id) ?? []), entry]);
  return [...byId.values()].map((all) => ({
    ...all.toSorted((a, b) => bySeverity(a, b) || badness(b) - badness(a))[0],
    cells: [...new Set(all.map(({ cell }) => cell).filter((cell) => cell != null))].sort((a, b) => a - b),
    since_s: Math.min(...all.map(({ since_s }) => since_s)),
    until_s: all[0].until_s == null ? null : Math.max(...all.map(({ until_s }) => until_s)),
  }));
}

/** By severity. Within one: a thermal event, then those that nobody has acknowledged, then the newest. */
export function gravestFirst(alarms) {
  const burning = ({ kind }) => kind === "thermal_event";
  const seen = ({ acknowledged_s }) => acknowledged_s != null;
  return alarms.toSorted(
    (a, b) => bySeverity(a, b) || burning(b) - burning(a) || seen(a) - seen(b) || b.since_s - a.since_s,
  );
}
