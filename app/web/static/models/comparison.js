// One or two versions evaluated on the same patients, and recalibration.
import { list, path, post } from "../shared/api.js";
import { channelOf, notesOf } from "../shared/channels.js";
import { count, percent } from "../shared/format.js";
import { useLoad } from "../shared/hooks.js";
import { allWorded } from "../shared/notices.js";
import { can } from "../shared/rights.js";
import { html } from "../shared/ui.js";
import { Callout, Card, Field, Form, link, Loaded, Quiet, Select, Table, Warnings } from "../shared/widgets.js";
import { datasetLabel } from "./train.js";

const NOT_COMPARABLE = "The two were scored on different numbers of results, so the figures are not quite comparable.";
const versionLabel = (model, version) => `${model}, version ${version}`;

export function Comparison({ model: { name }, versions, shown, reload }) {
  const choices = useLoad((signal) => Promise.all([list("datasets", { signal }), list("models", { signal })]));
  const ask = (does, reference, dataset) => {
    const [model, version] = reference.split("/");
    return post(path`models/${model}/versions/${version}/${does}`, { dataset_id: dataset });
  };
  async function submit({ does, dataset, first, second }) {
    if (does === "recalibrate") {
      const { version } = await ask(does, first, dataset);
      reload();
      return html`<${Callout}>
        <a href=${link("models", { name, version })}>Version ${version}</a> has the same estimates, with intervals
        measured on these patients. It is not in use until you promote it.
      <//>`;
    }
    const evaluations = [];
    for (const reference of [first, second].filter(Boolean)) evaluations.push(await ask(does, reference, dataset));
    return html`<${SideBySide} evaluations=${evaluations} channels=${shown.channels} />`;
  }
  function form([{ items: datasets }, { items: models }]) {
    if (!datasets.length)
      return html`<${Quiet}>
        This needs a data set. <a href=${link("train")}>Store one</a>, from a file or from the stored stays.
      <//>`;
    const option = (model, version) => [`${model}/${version}`, versionLabel(model, version)];
    const ownVersions = versions.map(({ version }) => option(name, version));
    const others = models
      .filter((one) => one.name !== name)
      .flatMap((one) => one.versions.map((version) => option(one.name, version)));
    return html`<${Form} class="controls" work=${submit}>
      <${Field} label="On the data set">
        <${Select} name="dataset" options=${datasets.map((one) => [one.id, datasetLabel(one)])} />
      <//>
      <${Field} label="This version">
        <${Select} name="first" options=${ownVersions} initial=${`${name}/${shown.version}`} />
      <//>
      <${Field} label="Beside"><${Select} name="second" options=${[["", "No other"], ...ownVersions, ...others]} /><//>
      <button class="primary" name="does" value="evaluate">Evaluate</button>
      ${can("manage") && html`<button name="does" value="recalibrate">Recalibrate</button>`}
    <//>`;
  }
  return html`<${Card} title="Evaluate, compare or recalibrate"><${Loaded} from=${choices}>${form}<//><//>`;
}

function SideBySide({ evaluations, channels }) {
  const names = evaluations.map(({ model, version }) => versionLabel(model, version));
  const targets = [...new Set(evaluations.flatMap(({ report }) => Object.keys(report.targets)))];
  const notes = evaluations.flatMap(({ notices, report }, index) =>
    [
      ...allWorded(notices),
      ...Object.entries(report.targets).flatMap(([name, targetReport]) =>
        notesOf(targetReport.notes, channelOf(name, channels[name])),
      ),
    ].map((note) => `${names[index]}: ${note}`),
  );
  function ofTarget(target) {
    const channel = channelOf(target, channels[target]);
    const reports = evaluations.map(({ report }) => report.targets[target]);
    const main = reports.map((targetReport) => targetReport?.anchored ?? targetReport?.overall);
    const row = (label, scores, show) => [label, ...scores.map((one) => (one ? show(one) : "–"))];
    const byLevel = reports.find(Boolean).by_level.map(({ label }) =>
      row(
        `RMSE, results ${channel.groupLabel(label)}`,
        reports.map((targetReport) => targetReport?.by_level.find((one) => one.label === label)),
        (one) => `${channel.score(one.model.rmse)} (n ${count(one.results)})`,
      ),
    );
    const rows = [
      row("Results", main, (one) => `${count(one.results)} of ${count(one.patients)} patients`),
      row("RMSE", main, (one) => channel.score(one.model.rmse)),
      row("RMSE of repeating the last result", main, (one) => channel.score(one.last_result?.rmse)),
      row("Mean absolute error", main, (one) => channel.score(one.model.mae)),
      row("Bias", main, (one) => channel.score(one.model.bias)),
      row("Inside the 90% interval", main, (one) => (one.coverage === null ? "Unchecked" : percent(one.coverage))),
      row("Width of the interval", main, (one) => channel.score(one.width)),
      ...byLevel,
    ];
    const differ = new Set(main.filter(Boolean).map((one) => one.results)).size > 1;
    return html`<${Table} headings=${[channel.heading, ...names]} rows=${rows} isNarrow />
      <${Warnings} texts=${differ ? [NOT_COMPARABLE] : []} />`;
  }
  return html`<div class="side-by-side">${targets.map(ofTarget)}<${Warnings} texts=${notes} /></div>`;
}
