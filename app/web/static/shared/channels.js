// Channels as people read them: by name, and in the site's unit. The API's numbers are converted only to be shown.
import { api } from "./api.js";
import { capital, figure, joined, toFigures, withMinus, withUnit } from "./format.js";

let builtIn = {};

/** Fetches the built-in channels' labels and the site's units, which everything else here needs. */
export async function loadChannels() {
  builtIn = (await api("site/display")).channels;
}

export const isBuiltIn = (name) => Object.hasOwn(builtIn, name);
export const knownChannels = () => Object.keys(builtIn).map((name) => channelOf(name));
/** The options of a `Select` of channels: each name with its label. */
export const channelOptions = (names = Object.keys(builtIn)) => names.map((name) => [name, channelOf(name).label]);

/**
 * A channel's names, and the functions that write its numbers in the site's unit. `described` is what a model or a
 * reading says of it, which holds for a channel that is not built in, or is not in the built-in unit.
 */
export function channelOf(name, described = {}) {
  const isUsual = isBuiltIn(name) && (described.unit ?? builtIn[name].unit) === builtIn[name].unit;
  const site = isUsual ? builtIn[name] : null;
  const factor = site?.factor ?? 1;
  const unit = (site ? site.shown_unit : described.unit)?.replace("10^9", "×10⁹");
  const decimals = factor >= 10 ? 0 : 1;
  const words = site?.label ?? described.label ?? name;
  /** Writes a result, with all the figures that it was given with. */
  function exact(value, bound, isInColumn) {
    const number = toFigures(value * factor, factor % 1 ? 3 : 5);
    return `${bound ?? ""}${isInColumn && Number.isInteger(number) ? number.toFixed(decimals) : number}`;
  }
  return {
    name,
    words,
    /** What a sentence calls it: "red cells", for "red cells given". */
    noun: words.replace(/ given$/, ""),
    label: capital(words),
    heading: joined([capital(words), unit]),
    unit,
    apiUnit: site?.unit ?? described.unit,
    factor,
    isAmount: site?.is_amount,
    entryUnits: site?.entry_units ?? [],
    /** Writes an estimate. */
    level: (value) => (Math.abs(value) < 1 ? figure(value * factor) : withMinus((value * factor).toFixed(decimals))),
    /** Writes a score such as an RMSE, or a dash if there is none. */
    score: (value) => figure(value && value * factor),
    exact,
    /** Writes a threshold, with a figure more than a converted result, or one could read "4.34, below 4.34". */
    limit: (value) => toFigures(value * factor, factor % 1 ? 4 : 6),
    /** Writes a reading with its bound and its unit. */
    reading: ({ value, bound }) => withUnit(exact(value, bound), unit),
    /** Writes a report's label for a range of levels. A model file stores only the text, whose numbers are its edges. */
    groupLabel: (label) => label.split(" ").map((word) => (isNaN(word) ? word : exact(Number(word)))).join(" "),
    /** Writes a change as an arrow and its size. */
    signed(value, moreDecimals = 0) {
      const size = Math.abs(value * factor).toFixed(decimals + moreDecimals);
      return Number(size) ? `${value < 0 ? "↓" : "↑"}${size}` : `→${size}`;
    },
    withUnit: (text) => withUnit(text, unit),
  };
}

/** A report's notes, and the unit of their bare numbers if the site shows another, since they cannot be converted. */
export function notesOf(notes, { apiUnit, factor }) {
  const isUnitNeeded = factor !== 1 && notes.length > 0;
  return isUnitNeeded ? [...notes, `Any RMSE in these notes is in ${apiUnit}.`] : notes;
}
