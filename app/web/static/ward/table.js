// One line for each patient.
import { acknowledge, AlertLine, headline, isActive, Priority } from "../shared/alerts.js";
import { bedOf, joined, placeOf } from "../shared/format.js";
import { useAction } from "../shared/hooks.js";
import { allWorded, worded } from "../shared/notices.js";
import { can } from "../shared/rights.js";
import { classes, html, useMemo, useState } from "../shared/ui.js";
import { Field, Form, link, Problem, Quiet, Warnings } from "../shared/widgets.js";
import { unitOf } from "./beds.js";
import { Doubt, doubtInFull, Estimate, Pressure, Pulse, RedCells, Result } from "./cells.js";

const LONGEST_ID = 14;
const UNIT_LETTERS = 7;

/** The ward list. `marks` says by key what has changed. One that `isFixed` has no controls, for a wall or paper. */
export function WardTable({ rows, most, marks = {}, isFixed, stamp, ...attributes }) {
  const followed = rows.filter((row) => row.isWatched && row.channel);
  const several = (name) => new Set(followed.map((row) => row[name])).size > 1;
  const kind = several("target") ? "target" : several("model") && "model";
  const channel = kind !== "target" && followed[0]?.channel;
  const hasUnits = new Set(rows.filter((row) => row.location).map(unitOf)).size > 1;
  const lettersOf = ({ location }) =>
    bedOf(location).length + (hasUnits && location ? Math.min(location.ward.length + 1, UNIT_LETTERS) : 0);
  const style = { "--bed-letters": rows.reduce((longest, row) => Math.max(longest, lettersOf(row)), 4) };
  const headings = {
    bed: "Bed",
    who: "Patient",
    result: channel
      ? `${channel.name === "haemoglobin" ? "Last Hb" : channel.label}, ${channel.unit ?? "measured"}`
      : "Last result",
    guess: "Estimate (90%)",
    pulse: "Pulse",
    pressure: "Pressure",
    given: "Red cells",
    top: stamp ? `Alert, at ${stamp}` : "Alert",
    ...(!isFixed && { does: html`<span class="unseen">Actions</span>` }),
  };
  const line = (row) => html`<${Row} key=${row.key} ...${{ row, hasUnits, isFixed, kind }} mark=${marks[row.key]} />`;
  return html`<table class=${classes("ward", kind && "kinds")} style=${style} ...${attributes}>
    <thead>
      <tr>${Object.entries(headings).map(([name, words]) => html`<th scope="col" class=${name}>${words}</th>`)}</tr>
    </thead>
    <tbody>${rows.slice(0, most).map(line)}</tbody>
  </table>`;
}

function Row({ row, mark, hasUnits, kind, isFixed }) {
  const [isOpen, setOpen] = useState(false);
  const action = useAction();
  // With hundreds of rows, a letter typed in the search must not draw each again.
  return useMemo(draw, [row, mark, hasUnits, kind, isOpen, action.error]);

  function draw() {
    const { id, name, top, alerts, doubts, location, channel, hasLeft } = row;
    const waiting = !hasLeft && alerts.find(isActive),
      shown = waiting && !isActive(top) && waiting.category === "clinical" ? waiting : top;
    const state = classes(top && `${top.priority} ${top.status} ${top.category}`, doubts.length && "doubtful");
    // Long ids tend to differ at one end or the other.
    const short = id.length > LONGEST_ID ? `${id.slice(0, 5)}…${id.slice(-7)}` : id;
    const href = link("patient", { id, model: row.model, target: row.target });

    function acknowledgeShown({ currentTarget: button }) {
      // Only the episode whose alert is on this line. Any other is acknowledged where it can be read.
      if (waiting.episode_id !== shown.episode_id) return setOpen(true);
      if (button.matches(":focus-visible")) button.nextSibling.focus(); // The button is about to go.
      action.run(() => acknowledge(shown.episode_id, alerts));
    }

    const controls = html`<td class="does">
      ${
        waiting &&
        can("acknowledge") &&
        html`<button aria-label=${`Acknowledge ${id}`} onClick=${acknowledgeShown}>Acknowledge</button>`
      }
      <button class="more" aria-expanded=${isOpen} aria-label=${`More about ${id}`} onClick=${() => setOpen(!isOpen)}>
        ${row.current?.notices.length > 0 && "⚠\uFE0E"}${alerts.length > 1 && `+${alerts.length - 1}`}
      </button>
    </td>`;
    return html`<tr class=${classes(hasLeft ? "left" : state, mark && "changed")}>
        <td class="bed" title=${placeOf(location)}>
          <div>${hasUnits && html`<small>${location?.ward} </small>`}<span>${bedOf(location) || "–"}</span></div>
        </td>
        <th scope="row" class="who" title=${joined([id, name])}>
          ${isFixed ? short : html`<a href=${href} aria-label=${id}>${short}</a>`} <span class="name">${name}</span>
        </th>
        <td class="result" data-heading=${channel?.unit ? `Result, ${channel.unit}` : "Result"}>
          ${kind && channel && html`<small class="kind">${kind === "model" ? row.model : channel.label} </small>`}
          <${Result} row=${row} />
        </td>
        <td class="guess" data-heading="Estimate"><${Estimate} row=${row} /></td>
        <td class="pulse" data-heading="Pulse"><${Pulse} row=${row} /></td>
        <td class="pressure" data-heading="BP"><${Pressure} row=${row} /></td>
        <td class="given" data-heading="Red cells"><${RedCells} row=${row} /></td>
        <td class="top">${hasLeft ? "No longer in this list." : html`<${Status} ...${{ row, shown, mark }} />`}</td>
        ${!isFixed && controls}
      </tr>
      ${(isOpen || action.error) && html`<${Details} row=${row} error=${action.error} />`}`;
  }
}

/** A row's priority, doubts and headline. If they are too long for the line, the headline is what is cut. */
function Status({ row: { top, doubts, channel }, shown, mark }) {
  const labels = doubts.map(([label]) => label);
  const more = labels.length > 1 ? ` +${labels.length - 1}` : "";
  return html`<div>
    ${top && html`<${Priority} alert=${top} />`}
    ${shown !== top && html`<${Priority} alert=${shown} />`}
    ${labels.length > 0 && html`<${Doubt} label=${labels[0] + more} />`}
    <span class="headline" title=${shown && worded(shown.notice)}>${shown && headline(shown, channel)}</span>
    ${labels.length > 1 && html`<span class="other-doubts">${labels.slice(1).join(", ")}</span>`}
    ${mark && html`<span class="mark">${mark}</span>`}
  </div>`;
}

const Details = ({ row: { id, name, location, model, alerts, doubts, current }, error }) =>
  html`<tr class="details">
    <td colspan="9">
      <${Problem} text=${error} />
      <p><strong>${joined([placeOf(location), id, name])}</strong></p>
      <${Episodes} alerts=${alerts} />
      ${doubts.map(doubtInFull)}
      <${Warnings} texts=${allWorded(current?.notices)} />
      <${Quiet}>${current && `The model is ${model}. `}${current?.assumption}<//>
    </td>
  </tr>`;

/** Open alerts, with a way to acknowledge each episode. `more` adds to an alert's line. */
export function Episodes({ alerts, more }) {
  return [...Map.groupBy(alerts, (alert) => alert.episode_id)].map(
    ([episode, itsAlerts]) => html`<div class="episode" key=${episode}>
      <div>${itsAlerts.map((alert) => html`<${AlertLine} alert=${alert} />${more?.(alert)}`)}</div>
      ${
        itsAlerts.some(isActive) &&
        can("acknowledge") &&
        html`<${Form} class="controls" work=${({ note }) => acknowledge(episode, itsAlerts, note)}>
        <${Field} label="Note (optional)"><input name="note" maxlength="2000" /><//>
        <button>Acknowledge</button>
      <//>`
      }
    </div>`,
  );
}
