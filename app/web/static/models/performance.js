// Each version's error on this site's own results.
import { api, path } from "../shared/api.js";
import { channelOf } from "../shared/channels.js";
import { count, percent } from "../shared/format.js";
import { useLoad } from "../shared/hooks.js";
import { html } from "../shared/ui.js";
import { Card, Loaded, Quiet, Table, Warnings } from "../shared/widgets.js";

const HEADINGS = [
  "Version",
  "Target",
  "Results",
  "RMSE",
  "Last result's RMSE",
  "Report's RMSE",
  "Bias",
  "In interval",
  "Drift",
];

export function LivePerformance({ model: { name, aliases }, followed }) {
  const [shown, shadow] = [followed?.version, followed?.shadow].map(
    (reference) => aliases[reference] ?? Number(reference),
  );
  const ask = (signal, version) => api(path`models/${name}/performance`, { query: { version }, signal });
  const loaded = useLoad(
    (signal) => Promise.all([ask(signal), shown > 0 && shadow > 0 && shown !== shadow && ask(signal, [shown, shadow])]),
    [shown, shadow],
  );
  function cells(one) {
    const channel = channelOf(one.target);
    return [
      `${one.version}${one.version === shown ? ", shown" : one.version === shadow ? ", shadow" : ""}`,
      channel.heading,
      count(one.results),
      ...[one.rmse, one.last_result_rmse, one.reported_rmse, one.bias].map(channel.score),
      percent(one.coverage),
      one.drift
        ? html`<strong class="failing">▲ Drifting</strong>`
        : one.drift === null
          ? "Too few results to tell"
          : "No sign",
    ];
  }
  const table = (rows, empty) => html`<${Table} headings=${HEADINGS} rows=${rows} cells=${cells} empty=${empty} />`;
  const scores = ([{ days, versions }, shared]) =>
    html`<${Quiet}>On results drawn in the last ${days} days.<//>
      ${table(versions, "No result of a followed patient has been scored yet.")}
      <${Warnings} texts=${versions.flatMap(reasonsOf)} />
      ${shared && html`<h2>The shadow beside it, on the same results</h2>`}
      ${shared && table(shared.versions, "No result has been scored by both yet.")}`;
  return html`<${Card} title="Live performance"><${Loaded} from=${loaded}>${scores}<//><//>`;
}

const reasonsOf = ({ version, reasons }) => reasons.map((reason) => `Version ${version}: ${reason}`);
