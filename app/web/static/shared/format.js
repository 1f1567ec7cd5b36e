// Numbers and times in words. Within the pages a time is a number of hours: since 1970, if it was a timestamp.
import { now } from "./api.js";

const HOUR = 3_600_000;
const CLOCK = new Intl.DateTimeFormat("en-GB", { hour: "2-digit", minute: "2-digit" });
const DAY = new Intl.DateTimeFormat("en-GB", { day: "numeric", month: "short" });
const DATE = new Intl.DateTimeFormat("en-GB", { day: "numeric", month: "short", year: "numeric" });
const LIST = new Intl.ListFormat("en-GB");

export const toHours = (time) => (typeof time === "string" ? Date.parse(time) / HOUR : time);
export const toDate = (hours) => new Date(Math.round(hours * HOUR));
export const clock = (date) => CLOCK.format(date);
export const day = (date) => DAY.format(date);
export const moment = (time) => `${day(new Date(time))} ${clock(new Date(time))}`;
export const fullDate = (time) => DATE.format(new Date(time));
/** Writes a time in hours: as a date and time if the patient has `timestamps`, and otherwise as hours. */
export const momentOrHours = (hours, timestamps) =>
  timestamps ? moment(toDate(hours)) : `${Number(hours.toFixed(2))} h`;
export const count = (value) => value.toLocaleString("en-GB");
export const counted = (value, thing, things = `${thing}s`) => `${count(value)} ${value === 1 ? thing : things}`;
export const capital = (text) => (/^.[A-Z]/.test(text) ? text : text.charAt(0).toUpperCase() + text.slice(1));
export const withUnit = (text, unit) => (unit ? `${text}${unit === "%" ? "" : " "}${unit}` : text);
export const inNaturalOrder = new Intl.Collator("en-GB", { numeric: true }).compare;

/** Joins the parts, leaving out those that are empty. */
export const joined = (parts, separator = ", ") => parts.filter(Boolean).join(separator);
export const listed = (things) => LIST.format(things);

export const toFigures = (value, figures) => Number(value.toPrecision(figures));
export const withMinus = (number) => String(number).replace("-", "−");
export const figure = (value) => (value == null ? "–" : withMinus(toFigures(value, 3)));
export const percent = (share) => `${Math.round(share * 100)}%`;
/** Writes a probability as a percentage, but never as 0% or 100%, which no estimate can claim. */
export const chance = (share) => (share < 0.01 ? "<1%" : share > 0.99 ? ">99%" : percent(share));

export function age(hours) {
  if (hours < 1) return `${Math.floor(hours * 60)} min`;
  return hours < 48 ? `${Number(hours.toFixed(hours < 10 ? 1 : 0))} h` : `${Math.floor(hours / 24)} days`;
}

export const hoursSince = (time) => Math.max(0, (now() - Date.parse(time)) / HOUR);
export const ago = (time) => `${age(hoursSince(time))} ago`;

export const bedOf = (place) => joined([place?.room, place?.bed], "/");
export const placeOf = (place) => joined([place?.ward, bedOf(place)], " ");
