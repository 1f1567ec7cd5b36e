// A version's report as plots. Each has its numbers in a table too, for the keyboard and for screen readers.
import { h, svg } from "./dom.js";
import { capital, count, figure, labelOf, percent, withUnit } from "./format.js";
import * as plot from "./plot.js";
import { card, quiet, table, warnings } from "./widgets.js";

const HEIGHT = 230;
const AXIS = 44;
const METHODS = [
  ["This model", "model", "circle", "series-main"],
  ["Last result", "last_result", "diamond", "series-second"],
  ["Without vitals", "without_vitals", "square", "series-third"],
  ["Training mean", "training_mean", "up", "series-fourth"],
];

export function report({ report: { targets, importance }, channels }) {
  const ofTarget = ([name, found]) => {
    const { unit } = channels[name],
      scores = found.anchored ?? found.overall;
    const errors = METHODS.filter(([, key]) => scores[key]).map(([label, key]) => [
      label,
      ...["rmse", "mae", "bias"].map((measure) => figure(scores[key][measure])),
    ]);
    return [
      card(
        `${labelOf(channels, name)}: accuracy${unit ? `, in ${unit}` : ""}`,
        quiet(
          `${capital(found.source)}, ${scores.label}: ${count(scores.results)} results of ${count(scores.patients)} `,
          `patients. The 90% interval held ${percent(scores.coverage)} of them.`,
        ),
        warnings(found.notes),
        table(["Method", "RMSE", "Mean absolute error", "Bias"], errors),
      ),
      h(
        "div",
        { class: "pair" },
        blandAltman(found.by_estimate, unit),
        found.by_gap.length > 0 && byGap(found.by_gap, unit),
      ),
    ];
  };
  const bars = Object.entries(importance).map(([regression, shares]) => importanceBars(regression, shares, channels));
  return [Object.entries(targets).map(ofTarget), h("div", { class: "pair" }, bars)];
}

function blandAltman(groups, unit) {
  const series = (label, key, shape, name) => ({ label, shape, name, values: groups.map(({ model }) => model[key]) });
  return card(
    "Bland-Altman",
    quiet(withUnit("Estimate minus result, by the mean of the two", unit && `(${unit})`), ". The limits are 1.96 SD."),
    groupPlot(groups, [
      series("Upper limit", "upper_limit", "up", "series-third"),
      series("Bias", "bias", "circle", "series-main"),
      series("Lower limit", "lower_limit", "down", "series-third"),
    ]),
  );
}

function byGap(groups, unit) {
  const series = METHODS.filter(([, key]) => groups.every((group) => group[key])).map(([label, key, shape, name]) => ({
    label,
    shape,
    name,
    values: groups.map((group) => group[key].rmse),
  }));
  return card(
    "Error by time since the last result",
    quiet(withUnit("RMSE", unit && `(${unit})`), " beside the baselines. Lower is better."),
    groupPlot(groups, series),
  );
}

function groupPlot(groups, series) {
  const range = plot.padded([0, ...series.flatMap(({ values }) => values)]),
    y = plot.scale(range, [HEIGHT, 0]);
  const short = (label) =>
    label
      .replace(" to under ", "–")
      .replace("under ", "<")
      .replace(/(.*) or more/, "≥$1");
  const drawing = plot.responsive(h("div", { class: "plot" }), (width) => {
    const x = plot.scale([-0.5, groups.length - 0.5], [plot.MARGIN.left, width - plot.MARGIN.right]);
    return svg(
      "svg",
      { width, height: HEIGHT + AXIS, role: "img", "aria-label": "A plot of the table that follows" },
      plot.valueAxis(width, range, y, 6),
      plot.across(width, y(0), "zero"),
      groups.map((group, i) => [
        plot.text(x(i), HEIGHT + 16, "middle", short(group.label)),
        plot.text(x(i), HEIGHT + 32, "middle", `n ${count(group.results)}`, "small"),
      ]),
      series.toReversed().map(({ label, values, shape, name }) =>
        svg(
          "g",
          { class: name },
          svg("path", { class: "joins", d: plot.line(values.map((value, i) => [x(i), y(value)])) }),
          values.map((value, i) =>
            svg("g", {}, svg("title", {}, `${label}: ${figure(value)}`), plot.mark(shape, x(i), y(value))),
          ),
        ),
      ),
    );
  });
  const rows = groups.map((group, i) => [
    group.label,
    count(group.results),
    ...series.map(({ values }) => figure(values[i])),
  ]);
  return [
    plot.legend(series.map(({ label, shape, name }) => [label, plot.mark(shape, 14, 8, name)])),
    drawing,
    h(
      "details",
      {},
      h("summary", {}, "As a table"),
      table(["Group", "Results", ...series.map(({ label }) => label)], rows),
    ),
  ];
}

function importanceBars(regression, importance, channels) {
  const ranked = Object.entries(importance).sort(([, one], [, other]) => other.pfi - one.pfi);
  const bar = (own, measure) => {
    const width = (90 * own[measure]) / (Math.max(...ranked.map(([, other]) => other[measure])) || 1);
    return h(
      "span",
      { class: "bar" },
      svg("svg", { width: 90, height: 12, "aria-hidden": "true" }, svg("rect", { width, height: 12 })),
      figure(own[measure]),
    );
  };
  const title = regression.replace("anchored", "after a result").replace("cold", "before any result");
  return card(
    `Importance: ${title}`,
    quiet("The mean size of a channel's coefficients. It says what the model leans on, not what causes what."),
    table(
      ["Channel", "Alone", "With others"],
      ranked.map(([name, own]) => [labelOf(channels, name), bar(own, "pfi"), bar(own, "cfi")]),
    ),
  );
}
