// Data sets, and trainings on them.
import { FileIntake } from "../files/intake.js";
import { api, list, path, post, remove } from "../shared/api.js";
import { channelOf, channelOptions } from "../shared/channels.js";
import { capital, count, counted, joined, moment, percent } from "../shared/format.js";
import { useAction, useLoad, useReloadEvery } from "../shared/hooks.js";
import { errorInWords } from "../shared/notices.js";
import { can } from "../shared/rights.js";
import { html, useRef, useState } from "../shared/ui.js";
import {
  byId,
  Card,
  Confirmed,
  Field,
  Form,
  link,
  Loaded,
  long,
  Needs,
  Outcome,
  Quiet,
  Select,
  Table,
} from "../shared/widgets.js";

const POLL_MS = 700;
const isUnfinished = ({ status }) => status === "queued" || status === "running";
export const datasetLabel = ({ id, patients, created_at: made }) =>
  `${id.length < 24 ? id : `${id.slice(0, 8)}…`}: ${counted(patients, "patient")}, ${moment(made)}`;

export function TrainPage() {
  const [file, setFile] = useState();
  const datasets = useLoad((signal) => list("datasets", { signal }));
  const trainings = useLoad((signal) => api("trainings", { query: { limit: 100 }, signal }));
  useReloadEvery((trainings.error || trainings.data?.items.some(isUnfinished)) && POLL_MS, trainings);
  const reload = () => (datasets.reload(), trainings.reload());
  return html`<h1>Train a model</h1>
    ${
      can("train")
        ? html`<${Quiet}>The file is stored as a data set when you start. A training goes on if you leave this page.<//>
          <${FileIntake} file=${file} setFile=${setFile} limit=${0}>
            ${(upload) => html`<${OfFile} ...${upload} reload=${reload} />`}
          <//>`
        : html`<${Needs} right="train" to="train" />`
    }
    <${Card} title="Trainings">
      <${Loaded} from=${trainings}>${({ items }) => html`<${Trainings} items=${items} reload=${reload} />`}<//>
    <//>
    <${Card} title="Data sets">
      <${Loaded} from=${datasets}>${({ items }) => html`<${Datasets} items=${items} reload=${reload} />`}<//>
    <//>`;
}

async function train(dataset, { model, description, target }) {
  await post("trainings", { model, description, dataset_id: dataset.id, targets: [target] }).catch((error) => {
    throw new Error(`The training of “${model}” did not start. ${errorInWords(error)}`);
  });
}

const TrainingFields = ({ channels }) =>
  html`<div class="controls">
      <${Field} label="Model name"><input name="model" required autocomplete="off" /><//>
      <${Field} label="Estimate">
        <${Select} name="target" options=${channelOptions(Object.keys(channels))} initial="haemoglobin" />
      <//>
      <${Field} label="Description"><input name="description" maxlength="2000" /><//>
    </div>
    <${Quiet}>
      A name has letters, digits, dots, hyphens and underscores. Only a model's first version becomes production by
      itself.
    <//>`;

function OfFile({ body, query, preview, reload }) {
  const stored = useRef();
  async function start(fields) {
    stored.current ??= await api("datasets", { method: "POST", body, query });
    if (fields.does === "train") await train(stored.current, fields).finally(reload);
    else reload();
    return fields.does === "train" ? "The training has started." : `It is stored as the data set ${stored.current.id}.`;
  }
  return html`<${Card} title="New version">
    <${Form} work=${start}>
      <${TrainingFields} channels=${preview.channels} />
      <div class="controls">
        <button class="primary" name="does" value="train">Train</button>
        <button name="does" value="store" formnovalidate>Only store it, to evaluate on</button>
      </div>
    <//>
  <//>`;
}

function Trainings({ items, reload }) {
  const action = useAction();
  const cancel = (id) => action.run(() => post(path`trainings/${id}/cancel`).then(reload));
  const underWay = ({ id, model, status, progress }) =>
    html`<progress max="1" value=${progress} aria-label=${`Progress of ${model}`} />
      ${capital(status)}: ${percent(progress)}${" "}
      ${can("train") && html`<button onClick=${() => cancel(id)}>Cancel</button>`}`;
  const finished = ({ model: name, status, version, error }) =>
    html`${capital(status)}.${" "}
      ${version && html`<a href=${link("models", { name, version })}>See the report of version ${version}</a>`}
      ${error && html`<span class="failing long">${error}</span>`}`;
  const cells = (one) => [
    long(one.model),
    one.targets.map((name) => channelOf(name).label).join(", "),
    long(one.dataset_id),
    moment(one.created_at),
    isUnfinished(one) ? underWay(one) : finished(one),
  ];
  return html`<${Outcome} of=${action} />
    <${Table}
      headings=${["Model", "Estimates", "Data set", "Asked for", "State"]}
      rows=${items}
      cells=${cells}
      keyOf=${byId}
      empty="None yet."
    />`;
}

function Datasets({ items, reload }) {
  const action = useAction();
  const ofStays = async () => {
    const { id } = await post("datasets/from-stays", {});
    reload();
    return `The stays are copied to the data set ${id}, without their ids and dates.`;
  };
  const wordsFor = (channels) => joined(Object.keys(channels).map((name) => channelOf(name).words));
  const trainOn = (dataset) => (fields) => train(dataset, fields).then(reload);
  const drop =
    ({ id }) =>
    () =>
      remove(path`datasets/${id}`).then(reload);
  const cells = (one) => [
    long(one.id),
    count(one.patients),
    count(one.readings),
    html`<span class="quiet long">${wordsFor(one.channels)}</span>`,
    moment(one.created_at),
    can("train") &&
      html`<${Confirmed} verb="Train on it" title=${`Train on ${one.id}`} work=${trainOn(one)}>
          <${TrainingFields} channels=${one.channels} />
        <//>
        <${Confirmed} verb="Delete" title=${`Delete ${one.id}`} work=${drop(one)}>
          <p>Its readings are deleted for good. Models that were trained on it stay.</p>
        <//>`,
  ];
  const headings = ["Data set", "Patients", "Readings", "Channels", "Stored", "Actions"];
  const copy = html`<button onClick=${() => action.run(ofStays)}>Make one of the stored stays</button>`;
  return html`<${Table} headings=${headings} rows=${items} cells=${cells} keyOf=${byId} empty="None yet." />
    ${can("train") && can("see") && html`<div class="controls">${copy}</div>`}
    <${Outcome} of=${action} />`;
}
