// Times, counts and values as an operator reads them.

const MOST_NAMES = 5;
const UNITS = [
  ["d", 86400],
  ["h", 3600],
  ["min", 60],
  ["s", 1],
];

export function duration(seconds) {
  const first = UNITS.findIndex(([, length]) => seconds >= length);
  if (first < 0) return "under 1 s";
  const [[unit, length], next] = UNITS.slice(first);
  const rest = next && seconds >= 3600 ? Math.floor((seconds % length) / next[1]) : 0;
  return `${Math.floor(seconds / length)} ${unit}${rest ? ` ${rest} ${next[0]}` : ""}`;
}

const format = (options) => new Intl.DateTimeFormat(undefined, { hourCycle: "h23", ...options }).format;
export const minute = format({ hour: "2-digit", minute: "2-digit" });
export const day = format({ day: "numeric", month: "short" });
const second = format({ hour: "2-digit", minute: "2-digit", second: "2-digit" });

/** A time of day, with its date unless that is today's. */
export function formatTime(time, now) {
  const then = new Date(time);
  return then.toDateString() === new Date(now).toDateString() ? second(then) : `${day(then)} ${minute(then)}`;
}

export const count = (number, one, many = `${one}s`) => `${number.toLocaleString()} ${number === 1 ? one : many}`;

export const listed = (names) =>
  names.slice(0, MOST_NAMES).join(", ") + (names.length > MOST_NAMES ? ` and ${names.length - MOST_NAMES} more` : "");

/** Rounded down, so that a link with an outage never shows 100%. */
export const percent = (share) => `${Math.floor(share * 10000 + 1e-6) / 100}%`;

export const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1);

export function formatValue(value, unit = "") {
  if (value == null) return "unknown";
  if (typeof value === "boolean") return value ? "on" : "off";
  if (typeof value === "number" && !Number.isInteger(value)) value = Number(value.toPrecision(4));
  return `${String(value).replaceAll("_", " ")} ${unit}`.trim();
}
