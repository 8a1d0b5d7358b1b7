// Times, counts and values as an operator reads them.

const MOST_NAMES = 5;

function twoUnits(number, size, large, small) {
  const [whole, rest] = [Math.floor(Math.round(number) / size), Math.round(number) % size];
  return rest ? `${whole} ${large} ${rest} ${small}` : `${whole} ${large}`;
}

/** It mirrors support/wording.py, and a test holds them together. */
export function duration(seconds) {
  if (seconds < 59.95) return `${seconds > 0 ? Math.max(Math.round(seconds * 10), 1) / 10 : 0} s`;
  if (seconds < 3599.5) return twoUnits(seconds, 60, "min", "s");
  if (seconds < 48 * 3600 - 30) return twoUnits(seconds / 60, 60, "h", "min");
  return twoUnits(seconds / 3600, 24, "days", "h");
}

/** For a figure that counts up while it is watched. */
export const elapsed = (since, now) => duration(Math.floor((now - Date.parse(since)) / 1000));

const format = (options) => new Intl.DateTimeFormat(undefined, { hourCycle: "h23", ...options }).format;
export const minute = format({ hour: "2-digit", minute: "2-digit" });
export const day = format({ day: "numeric", month: "short" });
const second = format({ hour: "2-digit", minute: "2-digit", second: "2-digit" });

/** A time of day, with its date unless that is today's. */
export function formatTime(time, now) {
  const then = new Date(time);
  if (Number.isNaN(then.getTime())) return "an unknown time";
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
