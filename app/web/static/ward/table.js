// One line for each patient.
import { acknowledge, AlertLine, headline, isActive, Priority } from "../shared/alerts.js";
import { plain } from "../shared/channels.js";
import { bedOf } from "../shared/format.js";
import { useAction } from "../shared/hooks.js";
import { can } from "../shared/rights.js";
import { classes, html, useMemo, useState } from "../shared/ui.js";
import { Field, Form, link, Problem, Quiet, Warnings } from "../shared/widgets.js";
import { unitOf } from "./beds.js";
import { Doubt, Estimate, Pressure, Pulse, RedCells, Result } from "./cells.js";

/** `marks` says by key what has changed. A table that `isFixed` has no controls, for a wall or for paper. */
export function WardTable({ rows, most, marks = {}, isFixed, ...attributes }) {
  const kinds = new Set(rows.filter((row) => row.channel).map((row) => `${row.model} ${row.target}`));
  const only = kinds.size === 1 && rows.find((row) => row.channel).channel;
  const hasUnits = new Set(rows.filter((row) => row.location).map(unitOf)).size > 1;
  const headings = {
    bed: "Bed",
    who: "Patient",
    result: only
      ? `${only.name === "haemoglobin" ? "Last Hb" : only.label}, ${only.unit ?? "measured"}`
      : "Last result",
    guess: "Estimate (90%)",
    pulse: "Pulse",
    pressure: "Pressure",
    given: "Red cells",
    top: "Alert",
    ...(!isFixed && { does: html`<span class="unseen">Actions</span>` }),
  };
  return html`<table class=${classes("ward", hasUnits && "units", kinds.size > 1 && "kinds")} ...${attributes}>
    <thead>
      <tr>${Object.entries(headings).map(([name, words]) => html`<th scope="col" class=${name}>${words}</th>`)}</tr>
    </thead>
    <tbody>
      ${rows.slice(0, most).map(
        (row) =>
          html`<${Row} key=${row.key} ...${{ row, hasUnits, isFixed, mark: marks[row.key], hasKinds: kinds.size > 1 }} />`,
      )}
    </tbody>
  </table>`;
}

function Row({ row, mark, hasUnits, hasKinds, isFixed }) {
  const [isOpen, setOpen] = useState(false);
  const action = useAction();
  // With hundreds of rows, a letter typed in the search must not draw each again.
  return useMemo(draw, [row, mark, hasUnits, hasKinds, isOpen, action.error]);

  function draw() {
    const { id, name, top, alerts, doubts, location, hasLeft } = row;
    const waiting = !hasLeft && alerts.find(isActive),
      shown = waiting && !isActive(top) && waiting.category === "clinical" ? waiting : top;
    const cautions = row.current?.warnings ?? [];
    const state = hasLeft
      ? "left"
      : classes(top && `${top.priority} ${top.status} ${top.category}`, doubts.length && "doubtful");
    const href = link("patient", { id, model: row.model, target: row.target });
    // The top alert's own episode. Any other is acknowledged where it can be read.
    const see = () =>
      waiting.episode_id === shown.episode_id ? action.run(() => acknowledge(shown.episode_id, alerts)) : setOpen(true);
    return html`<tr class=${classes(state, mark && "changed")}>
        <td class="bed">${hasUnits && html`<small>${location?.ward} </small>`}${bedOf(location) || "–"}</td>
        <th scope="row" class="who">
          ${isFixed ? html`<span>${id}</span>` : html`<a href=${href}>${id}</a>`} <span class="name" title=${name}>${name}</span>
        </th>
        <td class="result" data-heading=${row.channel?.unit ? `Result, ${row.channel.unit}` : "Result"}>
          ${hasKinds && row.channel && html`<small>${row.channel.withUnit(row.channel.label)} </small>`}<${Result} row=${row} />
        </td>
        <td class="guess" data-heading="Estimate"><${Estimate} row=${row} /></td>
        <td class="pulse" data-heading="Pulse"><${Pulse} row=${row} /></td>
        <td class="pressure" data-heading="BP"><${Pressure} row=${row} /></td>
        <td class="given" data-heading="Red cells"><${RedCells} row=${row} /></td>
        <td class="top">
          ${
            hasLeft
              ? "No longer in this list."
              : html`${[...new Set([top, shown])]
                  .filter(Boolean)
                  .map(
                    (alert) =>
                      html`<${Priority} alert=${alert} />${alert === shown && html`<span class="headline" title=${plain(alert.message)}>${headline(alert, row.channel)}</span>`}`,
                  )}
                ${doubts.map(([label]) => html`<${Doubt} label=${label} />`)}
                ${mark && html`<span class="mark">${mark}</span>`}`
          }
        </td>
        ${
          !isFixed &&
          html`<td class="does">
          ${waiting && can("acknowledge") && html`<button aria-label=${`Acknowledge ${id}`} onClick=${see}>Acknowledge</button>`}
          ${
            !hasLeft &&
            html`<button class="more" aria-expanded=${isOpen} aria-label=${`More about ${id}`} onClick=${() => setOpen(!isOpen)}>
            ${cautions.length > 0 && "⚠\uFE0E"}${alerts.length > 1 && `+${alerts.length - 1}`}
          </button>`
          }
        </td>`
        }
      </tr>
      ${
        (isOpen || action.error) &&
        html`<tr class="details">
        <td colspan="9">
          <${Problem} text=${action.error} />
          <p><strong>${[id, name].filter(Boolean).join(", ")}</strong></p>
          <${Episodes} alerts=${alerts} />
          ${doubts.map(([label, why]) => html`<p><${Doubt} label=${label} />${plain(why)}</p>`)}
          <${Warnings} texts=${cautions.map(plain)} />
          <${Quiet}>${row.current?.assumption}${hasKinds && row.model && ` The model is ${row.model}.`}<//>
        </td>
      </tr>`
      }`;
  }
}

/** Open alerts, with a way to acknowledge each episode. `more` adds to an alert's line. */
export function Episodes({ alerts, more }) {
  return [...Map.groupBy(alerts, (alert) => alert.episode_id)].map(
    ([episode, own]) => html`<div class="episode" key=${episode}>
      <div>${own.map((alert) => html`<${AlertLine} alert=${alert} />${more?.(alert)}`)}</div>
      ${
        own.some(isActive) &&
        can("acknowledge") &&
        html`<${Form} class="controls" work=${({ note }) => acknowledge(episode, own, note)}>
        <${Field} label="Note (optional)"><input name="note" maxlength="2000" /><//>
        <button>Acknowledge</button>
      <//>`
      }
    </div>`,
  );
}
