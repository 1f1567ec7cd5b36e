// Channels as people read them: by name, and in the site's unit. The API's numbers are converted only to be shown.
import { api, now } from "./api.js";
import { capital, figure, joined, moment, toFigures, withMinus, withUnit } from "./format.js";

const MONTH_MS = 31 * 86_400_000;
let known = {};

export async function loadChannels() {
  known = (await api("site/display")).channels;
}

export const knownChannels = () => Object.keys(known).map((name) => channelOf(name));
/** For a `Select`. */
export const channelOptions = (names = Object.keys(known)) => names.map((name) => [name, channelOf(name).label]);

/** `own` is what a model or a reading says of it, which holds for a channel that is not built in. */
export function channelOf(name, own = {}) {
  const site = Object.hasOwn(known, name) && (own.unit ?? known[name].unit) === known[name].unit ? known[name] : null;
  const factor = site?.factor ?? 1,
    unit = (site ? site.shown_unit : own.unit)?.replace("10^9", "×10⁹");
  const decimals = factor >= 10 ? 0 : 1,
    words = site?.label ?? own.label ?? name;
  /** A result, with all the figures that it was given with. */
  function exact(value, bound, isInColumn) {
    const number = toFigures(value * factor, factor % 1 ? 3 : 5);
    return `${bound ?? ""}${isInColumn && Number.isInteger(number) ? number.toFixed(decimals) : number}`;
  }
  return {
    name,
    words,
    label: capital(words),
    heading: joined([capital(words), unit]),
    unit,
    factor,
    isAmount: site?.is_amount,
    entryUnits: site?.entry_units ?? [],
    /** An estimate. */
    level: (value) => (Math.abs(value) < 1 ? figure(value * factor) : withMinus((value * factor).toFixed(decimals))),
    /** A score, such as an RMSE, if there is one. */
    score: (value) => figure(value && value * factor),
    exact,
    /** A threshold. It has a figure more than a converted result, or one could read "4.34, below 4.34". */
    limit: (value) => toFigures(value * factor, factor % 1 ? 4 : 6),
    /** The same, of `{value, bound}`, with its unit. */
    reading: ({ value, bound }) => withUnit(exact(value, bound), unit),
    /** A text whose numbers are all levels of this channel, such as the label of a group of results. */
    converted: (text) => text.replace(/\d+(\.\d+)?/g, (number) => exact(Number(number))),
    signed(value, more = 0) {
      const size = Math.abs(value * factor).toFixed(decimals + more);
      return Number(size) ? `${value < 0 ? "↓" : "↑"}${size}` : `→${size}`;
    },
    withUnit: (text) => withUnit(text, unit),
  };
}

/** A report's notes have bare numbers, which cannot be converted. */
export function notesOf(notes, { name, factor }) {
  const isUnitNeeded = factor !== 1 && notes.length > 0;
  return [...notes.map(plain), ...(isUnitNeeded ? [`Any RMSE in these notes is in ${known[name].unit}.`] : [])];
}

/** The service's texts are written for programs too. This puts their names, units and times as the pages have them. */
export function plain(text) {
  const haemoglobin = channelOf("haemoglobin");
  const names = Object.keys(known).join("|");
  const shown = text
    .replace(/((?:[\d.]+ (?:and|to) )?[\d.]+) g\/dL/g, (_, levels) =>
      haemoglobin.withUnit(haemoglobin.converted(levels)),
    )
    .replace(new RegExp(`(['\`]?)\\b(${names})\\b\\1`, "g"), (_, __, name) => known[name].label.replace(/ given$/, ""))
    .replace(/\d{4}-\d\d-\d\dT[\d:.]+Z/g, moment)
    .replace(/(\d\d:\d\d) UTC on (\d+ \w{3})/g, (_, time, date) => moment(latest(date, time)));
  return capital(shown);
}

/** A date such as "3 Apr" has no year. It is of the last one, if this year's is over a month away. */
function latest(date, time) {
  const year = new Date(now()).getUTCFullYear();
  const [last, present] = [year - 1, year].map((one) => Date.parse(`${date} ${one} ${time} UTC`));
  return present < now() + MONTH_MS ? present : last;
}
