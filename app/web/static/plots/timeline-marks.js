// What a timeline's panels draw. Values come in the API's units, and are drawn in the site's.
import { clock, day, toDate, toFigures } from "../shared/format.js";
import { h } from "../shared/ui.js";
import { across, line, MARGIN, mark, multiples, padded, roundTicks, scale, text, valueAxis } from "./plot.js";

export const HEIGHT = { estimate: 270, vital: 58, axis: 24 };
const HOUR_STEPS = [0.25, 0.5, 1, 2, 3, 6, 12, 24, 48, 168, 720, 8760];
const LABEL_PIXELS = 36;

/** Draws the main panel: the estimate and its interval, the results, the thresholds and the transfusions. */
export function estimateMarks(width, x, { channel, runs, results, thresholds, redCells }) {
  const bounds = runs.flat().flatMap(({ lower, upper }) => [lower, upper]);
  const range = padded(
    [...bounds, ...results.map(({ value }) => value), ...thresholds].map((value) => value * channel.factor),
  );
  const shown = scale(range, [HEIGHT.estimate, 0]),
    y = (value) => shown(value * channel.factor);
  const edge = (run, name) => run.map((point) => [x(point.time), y(point[name])]);
  return [
    valueAxis(width, range, shown, 7),
    redCells.map(({ time }) => h("path", { class: "transfusion", d: `M${x(time)} 0V${HEIGHT.estimate}` })),
    runs.map((run) => [
      h("path", { class: "band", d: `${line([...edge(run, "upper"), ...edge(run, "lower").reverse()])}Z` }),
      h("path", { class: "estimate-line", d: `${line(edge(run, "estimate"))}h0` }),
    ]),
    thresholds.map((value) => [
      across(width, y(value), "threshold"),
      text(MARGIN.left + 4, y(value) + 12, "start", `Threshold ${channel.limit(value)}`, "threshold-label"),
    ]),
    results.map((result) => mark(shapeOf(result), x(result.time), y(result.value), "result")),
    spacedOut(results, x).map(({ time, value, bound }) =>
      text(x(time), y(value) - 12, "middle", channel.exact(value, bound), "result-label"),
    ),
  ];
}

const shapeOf = ({ bound }) => ({ "<": "down", ">": "up" })[bound] ?? "diamond";

/** The readings that have room for a label. Where two are too close, the newer gets it. */
const spacedOut = (readings, x) =>
  readings.reduceRight(
    (kept, one) => (kept.length && x(kept[0].time) - x(one.time) < LABEL_PIXELS ? kept : [one, ...kept]),
    [],
  );

/** Draws one channel's panel. Nothing joins two results or amounts, since a line would suggest a level between. */
export function channelMarks(width, x, channel, kind, readings) {
  const values = readings.map(({ value }) => value * channel.factor);
  const range = padded(kind === "amount" ? [0, ...values] : values),
    y = scale(range, [HEIGHT.vital, 0]);
  const places = readings.map(({ time }, index) => [x(time), y(values[index])]);
  const stems = () => places.map((top) => line([[top[0], y(0)], top])).join("");
  const dots = () => places.map((at) => `${line([at])}h0`).join("");
  return [
    valueAxis(width, range, y, 3),
    kind === "amount" && h("path", { class: `amount ${channel.name}`, d: stems() }),
    kind === "result" && readings.map((one, index) => mark(shapeOf(one), ...places[index], "other-result")),
    !kind && h("path", { class: "vital-line", d: line(places) }),
    !kind && places.length < width / 5 && h("path", { class: "vital-dots", d: dots() }),
  ];
}

/** The time axis's ticks, each a time in hours and its label. */
export function timeTicks(range, timestamps, width) {
  const most = width / 80;
  if (!timestamps) return roundTicks(range, most).map((time) => [time, `${toFigures(time, 10)} h`]);
  const step = HOUR_STEPS.find((hours) => (range[1] - range[0]) / hours <= most) ?? (range[1] - range[0]) / most;
  const offset = toDate(range[1]).getTimezoneOffset() / 60;
  return multiples(
    range.map((time) => time - offset),
    step,
  ).map((local) => {
    const date = toDate(local + offset);
    return [local + offset, date.getHours() + date.getMinutes() === 0 || step >= 24 ? day(date) : clock(date)];
  });
}
