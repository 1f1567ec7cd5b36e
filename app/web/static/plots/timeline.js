// A patient over time: the estimate and results, and every other channel beneath on the same axis, with a cursor.
import { channelOf } from "../shared/channels.js";
import { listed, momentOrHours } from "../shared/format.js";
import { useSize } from "../shared/hooks.js";
import { h, html, useMemo, useState } from "../shared/ui.js";
import { Legend, MARGIN, mark, scale, text } from "./plot.js";
import { channelMarks, estimateMarks, HEIGHT, timeTicks } from "./timeline-marks.js";

const CONSTANTS = ["age", "sex"];
const TOP_PANELS = [
  "red_cells",
  "fluids",
  "blood_loss",
  "haemoglobin",
  "haematocrit",
  "heart_rate",
  "systolic_bp",
  "mean_bp",
];
const KEY_STEPS = { ArrowLeft: -1, ArrowRight: 1, PageUp: -10, PageDown: 10, Home: -Infinity, End: Infinity };
const SNAP_PIXELS = 8;

/** The levels that a model reads. */
export const vitalsOf = ({ features, kinds }) =>
  features.filter((name) => !CONSTANTS.includes(name) && !(name in kinds));

/**
 * The plot of a patient over time. `points` are `{time, estimate, lower, upper}`, and `results` and `series` hold
 * `{time, value, bound}`, in order.
 */
export function Timeline({ version, target, range, timestamps, points, results, series, thresholds }) {
  const [element, width] = useSize();
  const [{ time: chosen, isByKey }, setCursor] = useState({});
  const channel = channelOf(target, version.channels[target]);
  const x = scale(range, [MARGIN.left, width - MARGIN.right - 8]);
  const { stops, drawn, main, axis } = useMemo(draw, [width, points, results, series]);

  function draw() {
    const ticks = width ? timeTicks(range, timestamps, width) : [];
    const panel = (height, marks) =>
      html`<svg width=${width} height=${height} aria-hidden="true">
        ${ticks.map(([time]) => h("line", { class: "grid", x1: x(time), x2: x(time), y1: 0, y2: height }))}
        ${width > 0 && marks()}
      </svg>`;
    const others = Object.entries(series)
      .filter(([name, readings]) => readings.length && !CONSTANTS.includes(name))
      .map(([name, readings]) => ({ channel: channelOf(name, version.channels[name]), readings }))
      .map((one) => ({ ...one, kind: kindOf(one.channel, version) }))
      .sort((one, other) => rankOf(one) - rankOf(other));
    const runs = runsBetween(points, results, version.settings.horizon_hours ?? 0);
    const charted = others.filter(({ kind }) => kind).flatMap(({ readings }) => readings);
    return {
      stops: [...new Set([...points, ...results, ...charted].map(({ time }) => time))].sort(
        (one, other) => one - other,
      ),
      drawn: others.map((one) => ({
        ...one,
        panel: panel(HEIGHT.vital, () => channelMarks(width, x, one.channel, one.kind, one.readings)),
      })),
      main: panel(HEIGHT.estimate, () =>
        estimateMarks(width, x, { channel, runs, results, thresholds, redCells: series.red_cells ?? [] }),
      ),
      axis: () =>
        html`<svg width=${width} height=${HEIGHT.axis} aria-hidden="true">
          ${ticks.map(([time, label]) => text(x(time), 16, "middle", label))}
        </svg>`,
    };
  }

  const time = chosen === undefined ? stops.at(-1) : nearest(stops, chosen);
  const when = (at) => momentOrHours(at, timestamps);
  const here = points.find((one) => one.time === time);
  const newest = results.findLast((one) => one.time <= time)?.time;
  const latest = new Set(
    results.filter((one) => one.time === newest).map((one) => channel.exact(one.value, one.bound)),
  );

  function point(event) {
    const left = event.clientX - element.current.getBoundingClientRect().left;
    const near = results.find((one) => Math.abs(x(one.time) - left) < SNAP_PIXELS);
    setCursor({ time: near?.time ?? scale(range.map(x), range)(left) });
  }

  function step(event) {
    if (!KEY_STEPS[event.key]) return;
    event.preventDefault();
    setCursor({
      time: stops[Math.max(0, Math.min(stops.length - 1, stops.indexOf(time) + KEY_STEPS[event.key]))],
      isByKey: true,
    });
  }

  function titled({ channel: { label, reading }, readings, panel }) {
    const last = readings.findLast((one) => one.time <= time);
    return html`<div class="vital-title">
        <span>${label}</span>
        <span>${last && html`<strong>${reading(last)}</strong>, ${when(last.time)}`}</span>
      </div>
      ${panel}`;
  }

  return html`<${Legend} items=${legendItems(thresholds, series.red_cells?.length)} />
    <p class="readout" aria-live=${isByKey ? "polite" : "off"}>
      <strong>${when(time)}</strong>
      ${
        here &&
        html`<span> Estimate <strong>${channel.withUnit(channel.level(here.estimate))}</strong>${" "}
          (${channel.level(here.lower)} to ${channel.level(here.upper)})</span>`
      }
      ${
        latest.size > 0 &&
        html`<span> ◆ Result${latest.size > 1 && "s"}${" "}
          <strong>${channel.withUnit(listed(latest))}</strong>, ${when(newest)}</span>`
      }
    </p>
    <div
      ref=${element}
      class="timeline"
      tabindex="0"
      role="application"
      aria-label=${`${channel.label} and vitals over time. The arrow keys move through the values.`}
      onPointerMove=${point}
      onPointerDown=${point}
      onPointerLeave=${(event) => event.pointerType === "touch" || setCursor({})}
      onKeyDown=${step}
    >
      ${main}${axis()}${drawn.map(titled)}${drawn.length > 0 && axis()}
      ${chosen !== undefined && html`<div class="needle" style=${{ left: `${x(time)}px` }} />`}
    </div>`;
}

/** How a channel is drawn: as an "amount", as a "result", or, with no kind, as a vital's line. */
function kindOf({ name, isAmount, entryUnits }, { kinds }) {
  if (isAmount) return "amount";
  return entryUnits.length ? "result" : kinds[name];
}

const rankOf = ({ channel: { name }, kind }) =>
  TOP_PANELS.includes(name) ? TOP_PANELS.indexOf(name) : TOP_PANELS.length + (kind ? 1 : 0);
const nearest = (times, wanted) =>
  times.reduce((best, time) => (Math.abs(time - wanted) < Math.abs(best - wanted) ? time : best));

/** Splits the estimates at each result, where they start afresh. A line across would show a change never foreseen. */
function runsBetween(points, results, horizon) {
  const runs = [];
  let resultsKnown = 0;
  for (const point of points) {
    const before = resultsKnown;
    while (resultsKnown < results.length && results[resultsKnown].time + horizon < point.time) resultsKnown += 1;
    if (resultsKnown > before || !runs.length) runs.push([]);
    runs.at(-1).push(point);
  }
  return runs;
}

const legendItems = (thresholds, hasRedCells) =>
  [
    ["Estimate", h("path", { class: "estimate-line", d: "M2 8h24" })],
    ["90% interval", h("path", { class: "band", d: "M2 1h24v14h-24z" })],
    ["Laboratory result", mark("diamond", 14, 8, "result")],
    thresholds.length && ["Threshold", h("path", { class: "threshold", d: "M2 8h24" })],
    hasRedCells && ["Red cells given", h("path", { class: "transfusion", d: "M14 0v16" })],
  ].filter(Boolean);
