// The patient's plot, over a span that can be changed.
import { Timeline } from "../plots/timeline.js";
import { Explanation } from "../plots/trajectory.js";
import { api, path } from "../shared/api.js";
import { channelOf } from "../shared/channels.js";
import { momentOrHours } from "../shared/format.js";
import { allWorded, errorInWords } from "../shared/notices.js";
import { html } from "../shared/ui.js";
import { Card, Problem, Quiet, Warnings } from "../shared/widgets.js";
import { boundsOf, loadHistory } from "./history.js";

const SPANS = { "6 hours": 6, "24 hours": 24, "3 days": 72, "Whole stay": Infinity };

/** Loads what the plot needs. Without a usable model it gives a `problem`, so the rest of the page still shows. */
export async function loadCourse({ patient, entry, charted, model, target, view, signal }) {
  if (!patient.stays.length) return {};
  const name = entry?.model || model || "haemoglobin";
  try {
    const number = entry?.current?.version ?? (await api(path`models/${name}/aliases/production`, { signal })).version;
    const version = await api(path`models/${name}/versions/${number}`, { signal });
    const shown = version.targets.find((one) => one === (entry?.target ?? target)) ?? version.targets[0];
    const bounds = boundsOf(patient, entry),
      end = Math.max(bounds[0], view.end ?? bounds[1]);
    const range = [Math.max(bounds[0], end - view.hours), end];
    const below = entry?.current?.probability_below;
    const thresholds = below ? Object.keys(below).map(Number) : version.channels[shown].thresholds;
    const history = await loadHistory({ patient, charted, version, target: shown, range, signal });
    return { ...history, version, target: shown, bounds, range, thresholds };
  } catch (error) {
    if (!error.status || error.status >= 429) throw error;
    return { problem: errorInWords(error) };
  }
}

export function Course({ course, entry, view, setView }) {
  const { version, target, bounds, range, problem } = course;
  if (problem) return html`<${Card}><${Problem} text=${problem} /><//>`;
  if (!version) return html`<${Card}><${Quiet}>No readings are stored.<//><//>`;
  const [start, end] = range;
  const later = end + view.hours < bounds[1] ? end + view.hours : null;
  const shownAbove = allWorded(entry?.current?.notices);
  const warnings = course.warnings.filter((warning) => !shownAbove.includes(warning));
  const button = (words, change, attributes) =>
    html`<button onClick=${() => setView({ ...view, ...change })} ...${attributes}>${words}</button>`;
  const span = ([words, hours]) => button(words, { hours, end: null }, { "aria-pressed": hours === view.hours });
  return html`<${Card}>
    <div class="title">
      <h2>${channelOf(target, version.channels[target]).heading}</h2>
      <div class="spans">
        ${button("← Earlier", { end: start }, { disabled: start <= bounds[0] })}
        ${Object.entries(SPANS).map(span)}
        ${button("Later →", { end: later }, { disabled: view.end === null })}
      </div>
    </div>
    <${Warnings} texts=${warnings} />
    <${Timeline} ...${course} />
    <${Quiet}>Model ${version.model}, version ${version.version}, worked out from the readings now on record.<//>
  <//>`;
}

export const Reasons = ({ course: { latest, target, timestamps, range } }) =>
  html`<${Quiet}>At ${momentOrHours(range[1], timestamps)}<//>
    <${Explanation} target=${target} estimates=${latest} />`;
