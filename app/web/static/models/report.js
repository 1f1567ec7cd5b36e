// A version's report as plots. Each has its numbers in a table too, for the keyboard and for screen readers.
import { across, Legend, line, MARGIN, mark, padded, scale, valueAxis } from "../plots/plot.js";
import { channelOf, notesOf } from "../shared/channels.js";
import { capital, count, figure, percent } from "../shared/format.js";
import { useSize } from "../shared/hooks.js";
import { h, html } from "../shared/ui.js";
import { Card, Quiet, Table, Warnings } from "../shared/widgets.js";

const HEIGHT = 230;
const REGRESSIONS = { anchored: "after a result", cold: "before any result" };
const METHODS = [
  ["This model", "model", "circle", "series-main"],
  ["Last result", "last_result", "diamond", "series-second"],
  ["Without vitals", "without_vitals", "square", "series-third"],
  ["Training mean", "training_mean", "up", "series-fourth"],
];

export function Report({ report: { targets, importance }, channels }) {
  function ofTarget([name, report]) {
    const channel = channelOf(name, channels[name]),
      scores = report.anchored ?? report.overall;
    const errors = METHODS.filter(([, key]) => scores[key]).map(([label, key]) => [
      label,
      ...["rmse", "mae", "bias"].map((measure) => channel.score(scores[key][measure])),
    ]);
    return html`<${Card} title=${`${channel.label}: accuracy${channel.unit ? `, in ${channel.unit}` : ""}`}>
        <${Quiet}>
          ${capital(report.source)}, ${scores.label}: ${count(scores.results)} results
          of ${count(scores.patients)} patients.
          ${scores.coverage !== null && ` The 90% interval held ${percent(scores.coverage)} of them.`}
        <//>
        <${Warnings} texts=${notesOf(report.notes, channel)} />
        <${Table} headings=${["Method", "RMSE", "Mean absolute error", "Bias"]} rows=${errors} isNarrow />
      <//>
      <div class="pair">
        ${blandAltman(report.by_estimate, channel)}${report.by_gap.length > 0 && byGap(report.by_gap, channel)}
      </div>`;
  }
  return html`${Object.entries(targets).map(ofTarget)}
    <div class="pair">
      ${Object.entries(importance).map(([regression, shares]) => importanceBars(regression, shares, channels))}
    </div>`;
}

function blandAltman(groups, { unit, factor, groupLabel }) {
  const series = (label, key, shape, look) => ({
    label,
    shape,
    look,
    values: groups.map(({ model }) => model[key] * factor),
  });
  const shown = groups.map((group) => ({ ...group, label: groupLabel(group.label) }));
  const lines = [
    series("Upper limit", "upper_limit", "up", "series-third"),
    series("Bias", "bias", "circle", "series-main"),
    series("Lower limit", "lower_limit", "down", "series-third"),
  ];
  return html`<${Card} title="Bland-Altman">
    <${Quiet}>Estimate minus result${unit && ` (${unit})`}, by the mean of the two. The limits are 1.96 SD.<//>
    <${GroupPlot} groups=${shown} series=${lines} />
  <//>`;
}

function byGap(groups, { unit, factor }) {
  const series = METHODS.filter(([, key]) => groups.every((group) => group[key])).map(([label, key, shape, look]) => ({
    label,
    shape,
    look,
    values: groups.map((group) => group[key].rmse * factor),
  }));
  return html`<${Card} title="Error by time since the last result">
    <${Quiet}>RMSE${unit && ` (${unit})`} beside the baselines. Lower is better.<//>
    <${GroupPlot} groups=${groups} series=${series} />
  <//>`;
}

function GroupPlot({ groups, series }) {
  const [element, width] = useSize();
  const range = padded([0, ...series.flatMap(({ values }) => values)]),
    y = scale(range, [HEIGHT, 0]);
  const x = scale([-0.5, groups.length - 0.5], [MARGIN.left, width - MARGIN.right]);
  const marks = () => [
    valueAxis(width, range, y, 6),
    across(width, y(0), "zero"),
    series.toReversed().map(
      ({ label, values, shape, look }) => html`<g class=${look}>
        ${h("path", { class: "joins", d: line(values.map((value, i) => [x(i), y(value)])) })}
        ${values.map(
          (value, i) => html`<g><title>${label}: ${figure(value)}</title>${mark(shape, x(i), y(value))}</g>`,
        )}
      </g>`,
    ),
  ];
  const rows = groups.map((group, i) => [
    group.label,
    count(group.results),
    ...series.map(({ values }) => figure(values[i])),
  ]);
  return html`<${Legend} items=${series.map(({ label, shape, look }) => [label, mark(shape, 14, 8, look)])} />
    <div class="plot" ref=${element}>
      <svg width=${width} height=${HEIGHT} role="img" aria-label="A plot of the table that follows">
        ${width > 0 && marks()}
      </svg>
      <div class="groups" aria-hidden="true">
        ${groups.map(({ label, results }) => html`<div>${label}<small>n ${count(results)}</small></div>`)}
      </div>
    </div>
    <details>
      <summary>As a table</summary>
      <${Table} headings=${["Group", "Results", ...series.map(({ label }) => label)]} rows=${rows} />
    </details>`;
}

function importanceBars(regression, importance, channels) {
  const ranked = Object.entries(importance).sort(([, one], [, other]) => other.pfi - one.pfi);
  function bar(sizes, measure) {
    const width = (90 * sizes[measure]) / (Math.max(...ranked.map(([, other]) => other[measure])) || 1);
    return html`<span class="bar">
      <svg width="90" height="12" aria-hidden="true"><rect width=${width} height="12" /></svg>
      ${figure(sizes[measure])}
    </span>`;
  }
  const rows = ranked.map(([name, sizes]) => [
    channelOf(name, channels[name]).label,
    bar(sizes, "pfi"),
    bar(sizes, "cfi"),
  ]);
  return html`<${Card} title=${`Importance: ${REGRESSIONS[regression]}`}>
    <${Quiet}>The mean size of a channel's coefficients. It says what the model leans on, not what causes what.<//>
    <${Table} headings=${["Channel", "Alone", "With others"]} rows=${rows} />
  <//>`;
}
