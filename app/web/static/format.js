// Numbers and times in words. Within the pages a time is a number of hours: since 1970, if it was a timestamp.

const HOUR = 3_600_000;
const CLOCK = new Intl.DateTimeFormat("en-GB", { hour: "2-digit", minute: "2-digit" });
const DAY = new Intl.DateTimeFormat("en-GB", { day: "numeric", month: "short" });

export const toHours = (time) => (typeof time === "string" ? Date.parse(time) / HOUR : time);
export const toDate = (hours) => new Date(Math.round(hours * HOUR));
export const clock = (date) => CLOCK.format(date);
export const day = (date) => DAY.format(date);
export const moment = (time) => `${day(new Date(time))} ${clock(new Date(time))}`;
export const count = (value) => value.toLocaleString("en-GB");
export const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);
export const labelOf = (channels, name) => capital(channels[name]?.label || name);
export const withUnit = (text, unit) => (unit ? `${text} ${unit}` : text);

/** To three figures. */
export const figure = (value) => (value == null ? "–" : String(Number(value.toPrecision(3))).replace("-", "−"));
/** An estimate: one decimal, unless it is too small for that. */
export const level = (value) => (Math.abs(value) < 1 ? figure(value) : value.toFixed(1).replace("-", "−"));
export const signed = (value) => `${value < 0 ? "−" : "+"}${Math.abs(value).toFixed(2)}`;
export const measured = ({ bound, value }) => `${bound ?? ""}${Number(value.toPrecision(5))}`;
export const percent = (share) => `${Math.round(share * 100)}%`;
/** Never 0% or 100%, which no estimate can claim. */
export const chance = (share) => (share < 0.01 ? "<1%" : share > 0.99 ? ">99%" : percent(share));

export function age(hours) {
  if (hours < 1) return `${Math.floor(hours * 60)} min`;
  return hours < 48 ? `${Number(hours.toFixed(1))} h` : `${Math.floor(hours / 24)} days`;
}
