// What every plot is made of: scales, axes and marks. A `look` is a class in plots.css.
import { toFigures, withMinus } from "../shared/format.js";
import { h, html } from "../shared/ui.js";

export const MARGIN = { left: 46, right: 18 };
const HALF_A_LINE = 5;

export const extent = (values) =>
  values.reduce(([low, high], value) => [Math.min(low, value), Math.max(high, value)], [Infinity, -Infinity]);

/** The lowest and highest of the values, with some room beyond each. */
export function padded(values) {
  const [low, high] = extent(values),
    room = (high - low || Math.abs(high) || 1) * 0.12;
  return [low - room, high + room];
}

/** The linear function that maps the first range onto the second. */
export function scale([from, to], [start, end]) {
  return (value) => (to === from ? (start + end) / 2 : start + ((value - from) / (to - from)) * (end - start));
}

export function multiples([low, high], step) {
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, index) => (first + index) * step);
}

/** Up to about `most` round numbers within a range: the multiples of 1, 2 or 5 times a power of ten. */
export function roundTicks([low, high], most) {
  const rough = (high - low || 1) / most,
    power = 10 ** Math.floor(Math.log10(rough));
  return multiples([low, high], power * [1, 2, 5, 10].find((factor) => factor * power >= rough));
}

export const line = (points) => points.map(([x, y], i) => `${i ? "L" : "M"}${x.toFixed(1)} ${y.toFixed(1)}`).join("");
export const text = (x, y, anchor, words, look) => h("text", { x, y, "text-anchor": anchor, class: look }, words);
export const across = (width, y, look) =>
  h("line", { class: look, x1: MARGIN.left, x2: width - MARGIN.right, y1: y, y2: y });

/** Draws the horizontal grid lines and their numbers. */
export function valueAxis(width, range, y, most) {
  const fits = (tick) => range.every((end) => Math.abs(y(end) - y(tick)) >= HALF_A_LINE);
  return roundTicks(range, most)
    .filter(fits)
    .map((tick) => [
      across(width, y(tick), "grid"),
      text(MARGIN.left - 8, y(tick) + 4, "end", withMinus(toFigures(tick, 6))),
    ]);
}

const SHAPES = {
  diamond: "m0 -7l7 7l-7 7l-7 -7z",
  circle: "m-4.5 0a4.5 4.5 0 1 0 9 0a4.5 4.5 0 1 0 -9 0",
  square: "m-4 -4h8v8h-8z",
  up: "m0 -6l6 10h-12z",
  down: "m0 6l6 -10h-12z",
};
export const mark = (shape, x, y, look) => h("path", { class: look, d: `M${x} ${y}${SHAPES[shape]}` });

/** A plot's legend. Each item is a label, then the marks of its sample, drawn in 28 by 16. */
export const Legend = ({ items }) =>
  html`<ul class="legend">
    ${items.map(
      ([label, ...marks]) => html`<li><svg width="28" height="16" aria-hidden="true">${marks}</svg>${label}</li>`,
    )}
  </ul>`;
