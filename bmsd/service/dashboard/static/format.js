// Numbers and times as people read them. What is unknown is null, and shows as a dash.

export const DASH = "–";
/** Bands are this many standard deviations wide, each way. */
export const SIGMAS = 2;
/** A source's time after this (2001) is Unix time. An earlier one is a logger's own. */
const FIRST_DATE_S = 1e9;
const LAST_DATE_S = 1e11;

export function fixed(value, decimals) {
  if (value == null) return DASH;
  const text = Math.abs(value).toFixed(decimals);
  return value < 0 && Number(text) ? `−${text}` : text;
}

/** The decimals that give a value about three figures. */
export function decimalsFor(value) {
  return value ? Math.min(4, Math.max(0, 2 - Math.floor(Math.log10(Math.abs(value))))) : 0;
}

export const withUnit = (value, decimals, unit) => (value == null ? DASH : `${fixed(value, decimals)}\u00a0${unit}`);
export const percent = (share, decimals = 0) => withUnit(share == null ? null : 100 * share, decimals, "%");
export const plural = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;

/** A value in `unit` or in thousands of it, and its band in the same. */
export function amount(value, unit, std = null) {
  if (value == null) return { value: DASH };
  const [scale, prefix] = Math.abs(value) >= 1000 && unit.startsWith("W") ? [1e-3, "k"] : [1, ""];
  const decimals = Math.min(decimalsFor(value * scale), 2);
  return { value: withUnit(value * scale, decimals, prefix + unit), doubt: band(value, std, scale, decimals) };
}

/** The ends of a band. Nothing that is estimated can be under 0, or over `most`. */
export const bandEnds = (value, std, most = Infinity) =>
  [-SIGMAS, SIGMAS].map((sigmas) => Math.min(Math.max(value + sigmas * std, 0), most));

/** A band never shows as zero. One that reaches a bound is given by its ends. */
export function band(value, std, scale, decimals, most = Infinity) {
  if (std == null) return "";
  const [low, high] = bandEnds(value, std, most);
  if (low === 0 || high === most) return `(${fixed(low * scale, low && decimals)} to ${fixed(high * scale, decimals)})`;
  return `± ${fixed(Math.max(SIGMAS * std * scale, 10 ** -decimals), decimals)}`;
}

export function duration(seconds) {
  const minutes = Math.round(seconds / 60);
  if (seconds < 90) return `${Math.round(seconds)} s`;
  if (minutes < 100) return `${minutes} min`;
  if (minutes < 48 * 60) return `${Math.floor(minutes / 60)} h ${minutes % 60} min`;
  return `${Math.round(seconds / 86400)} days`;
}

export const isDate = (timeS) => timeS > FIRST_DATE_S && timeS < LAST_DATE_S;

const DAY = new Intl.DateTimeFormat(undefined, { dateStyle: "medium" });
const TIME = new Intl.DateTimeFormat(undefined, { timeStyle: "medium", hourCycle: "h23" });

/** A time on the source's clock, without its date if that is the date of `nowS`. */
export function moment(timeS, nowS = null) {
  if (!isDate(timeS)) return `${fixed(timeS, 0)} s`;
  const day = DAY.format(1000 * timeS);
  const time = TIME.format(1000 * timeS);
  return isDate(nowS) && day === DAY.format(1000 * nowS) ? time : `${day}, ${time}`;
}
