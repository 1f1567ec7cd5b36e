// A file's trajectory, plotted and to download. Nothing is stored.
import { extent } from "../plots/plot.js";
import { Timeline, vitalsOf } from "../plots/timeline.js";
import { Explanation, inOrder, pointsOf } from "../plots/trajectory.js";
import { api, list, path, request } from "../shared/api.js";
import { channelOf } from "../shared/channels.js";
import { count } from "../shared/format.js";
import { useAction, useLoad } from "../shared/hooks.js";
import { allWorded } from "../shared/notices.js";
import { html, useEffect, useState } from "../shared/ui.js";
import { byName, Callout, Card, Field, Loaded, Outcome, Problem, Quiet, Select, Warnings } from "../shared/widgets.js";
import { FileIntake } from "./intake.js";

const MOST_READINGS = 100_000;
const EXAMPLE = "simulated-patient.csv";
const SIMULATED = html`<${Callout}>
  <strong>Simulated patient. </strong>Made-up numbers, which say nothing of accuracy.
<//>`;

export function TryPage({ parameters }) {
  const models = useLoad((signal) => list("models", { signal }));
  const [{ file, isSimulated }, setChosen] = useState({});
  const action = useAction();
  const showExample = () =>
    action.run(async () =>
      setChosen({ file: new File([await (await fetch(`assets/${EXAMPLE}`)).blob()], EXAMPLE), isSimulated: true }),
    );
  useEffect(() => void (parameters.example && showExample()), []);
  const predicted = (upload) =>
    html`${isSimulated && SIMULATED}
      <${Loaded} from=${models}>
        ${({ items }) => html`<${Prediction} ...${upload} stored=${items} first=${parameters.model} />`}
      <//>`;
  return html`<div class="title">
      <h1>Try a file</h1>
      <button onClick=${showExample}>Show a simulated patient</button>
    </div>
    <${Quiet}>Nothing is stored, and no alert is raised.<//>
    <${Outcome} of=${action} />
    <${FileIntake} file=${file} setFile=${(file) => setChosen({ file })} limit=${MOST_READINGS}>${predicted}<//>`;
}

function Prediction({ body, query, preview, stored, first = "haemoglobin" }) {
  const models = stored.filter(({ aliases }) => aliases.production).map(byName);
  const [model, setModel] = useState(models.includes(first) ? first : models[0]);
  const send = (more, options) =>
    request(path`models/${model}/predict`, { method: "POST", body, query: { ...query, ...more }, ...options });
  const prediction = useLoad(load, [model]);
  async function load(signal) {
    if (!model) throw new Error("No model has a production version. Train or promote one.");
    if (preview.total > MOST_READINGS)
      throw new Error(
        `This page plots up to ${count(MOST_READINGS)} readings. Split the file, or use siglasso predict.`,
      );
    const answer = await (await send({ explain: true }, { signal })).json();
    return { answer, version: await api(path`models/${model}/versions/${answer.version}`, { signal }) };
  }
  async function download() {
    const table = await send({ version: prediction.data.answer.version }, { headers: { Accept: "text/csv" } });
    const href = URL.createObjectURL(await table.blob());
    Object.assign(document.createElement("a"), { href, download: "trajectory.csv" }).click();
    URL.revokeObjectURL(href);
  }
  const readings = [...preview.readings, ...preview.bounds.map((one) => ({ ...one, bound: one.comparator }))];
  return html`<div class="controls">
      <${Field} label="Model"><${Select} options=${models} value=${model} onChange=${setModel} /><//>
    </div>
    <${Loaded} from=${prediction}>
      ${(data) => html`<${Trajectories} ...${data} readings=${readings} download=${download} />`}
    <//>`;
}

function Trajectories({ answer, version, readings, download }) {
  const [place, setPlace] = useState(0);
  const [target, setTarget] = useState(version.targets[0]);
  const action = useAction();
  const patient = answer.patients[place];
  const patients = answer.patients.map(({ id }, index) => [index, id]);
  const cautions = [
    ...(answer.retrospective ? ["Retrospective: each estimate uses later readings too. Not for a bedside."] : []),
    ...allWorded(patient.notices),
  ];
  return html`<div class="controls">
      <${Field} label="Patient"><${Select} options=${patients} value=${place} onChange=${setPlace} /><//>
      ${
        version.targets.length > 1 &&
        html`<${Field} label="Target">
          <${Select} options=${version.targets} value=${target} onChange=${setTarget} />
        <//>`
      }
      <button onClick=${() => action.run(download)}>Download CSV</button>
    </div>
    <${Problem} text=${action.error} />
    <div class="columns">
      <${Card} title=${channelOf(target, version.channels[target]).heading}>
        <${Warnings} texts=${cautions} />
        ${
          patient.time.length
            ? html`<${Timeline} ...${drawingOf(patient, version, target, readings)} />`
            : html`<${Quiet}>This patient has no reading that the model uses.<//>`
        }
        <${Quiet}>${answer.assumption}<//>
      <//>
      ${
        patient.time.length > 0 &&
        patient.targets[target].explanation &&
        html`<${Card} title="Why the last estimate moved">
          <${Explanation} target=${target} estimates=${patient.targets[target]} />
        <//>`
      }
    </div>`;
}

/** The properties of the `Timeline` of one patient in a prediction's answer. */
function drawingOf(patient, version, target, readings) {
  const patientReadings = readings.filter(({ patient_id: id }) => id === patient.id);
  const readingsOf = (name) => inOrder(patientReadings.filter(({ channel }) => channel === name));
  const points = pointsOf(patient, target),
    results = readingsOf(target);
  const series = Object.fromEntries(
    [...vitalsOf(version), ...Object.keys(version.kinds)].map((name) => [name, readingsOf(name)]),
  );
  const range = extent([points, results, ...Object.values(series)].flat().map(({ time }) => time));
  const { thresholds } = version.channels[target];
  return {
    version,
    target,
    points,
    results,
    series,
    range,
    thresholds,
    timestamps: typeof patient.time[0] === "string",
  };
}
