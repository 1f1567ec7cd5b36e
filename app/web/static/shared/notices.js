// Words the service's notices from their templates and typed values, with the pages' own names, units and times.
import { channelOf, isBuiltIn } from "./channels.js";
import { capital, moment, toFigures } from "./format.js";

// More would only show the rounding of a conversion.
const CONVERTED_FIGURES = 3;
// A template's `{name}`, and the doubled braces that stand for one.
const TEMPLATE_SYNTAX = /(\{\{|\}\}|\{\w+\})/;

/**
 * A notice's message as the pages show it: channels by label, levels in the site's unit, times in the reader's zone.
 * `ownWords(value)` may return the caller's own words for a value, or undefined for the usual ones.
 */
export function worded(notice, ownWords = () => undefined) {
  const pieces = piecesOf(asValue(notice), ownWords);
  const message = pieces.map(({ text }) => text).join("");
  return (pieces[0]?.type === "channel" ? capital(message) : message).trim();
}

/** The words for a list of notices, which may be absent. */
export const allWorded = (notices = []) => notices.map((notice) => worded(notice));

/** The words for an error: its notice if the service refused a request, and otherwise its message. */
export const errorInWords = (error, ownWords) => (error.notice ? worded(error.notice, ownWords) : error.message);

/** A notice's values of one type, such as `header`, with those inside lists and inner notices. */
export const valuesOfType = (notice, type) => withInner(asValue(notice)).filter((value) => value.type === type);

const asValue = (notice) => ({ ...notice, type: "notice" });
const withInner = (value) => [value, ...Object.values(value.values ?? value.items ?? []).flatMap(withInner)];

/** A value's words, as a flat list of `{text, type}`. A value's text is never read as a template. */
function piecesOf(value, ownWords) {
  const own = ownWords(value);
  if (own !== undefined) return [{ text: own }];
  if (value.type === "notice")
    return value.template
      .split(TEMPLATE_SYNTAX)
      .filter(Boolean)
      .flatMap((part) => {
        if (part === "{{" || part === "}}") return { text: part[0] };
        return part.startsWith("{") ? piecesOf(value.values[part.slice(1, -1)], ownWords) : { text: part };
      });
  if (value.type === "list") {
    const separated = value.items.flatMap((item) => [{ text: value.separator }, ...piecesOf(item, ownWords)]);
    return [...separated.slice(1), { text: value.ending }];
  }
  return [{ text: usualWords(value), type: value.type }];
}

function usualWords(value) {
  if (value.type === "quantity") return quantityInWords(value);
  if (value.type === "instant") return moment(value.time);
  if (value.type === "channel" && isBuiltIn(value.name)) return channelOf(value.name).noun;
  return value.text;
}

/** Converts a quantity only if it is in the API's unit for its own channel, and the site shows another. */
function quantityInWords({ channel: name, value, unit, bound, text }) {
  const channel = channelOf(name, { unit });
  if (channel.factor === 1 || !unit || value === null) return text;
  const figures = `${bound ?? ""}${toFigures(value * channel.factor, CONVERTED_FIGURES)}`;
  // The first of a pair, as in "7 to 9 g/dL", is written without its unit.
  return text.endsWith(unit) ? channel.withUnit(figures) : figures;
}
