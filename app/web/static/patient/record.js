// The results and amounts on record, with what was corrected or withdrawn, and by whom.
import { path, post } from "../shared/api.js";
import { channelOf, channelOptions } from "../shared/channels.js";
import { capital, count, moment } from "../shared/format.js";
import { refresh } from "../shared/live.js";
import { can, signedInAs } from "../shared/rights.js";
import { html, useState } from "../shared/ui.js";
import { byId, Card, Confirmed, Field, long, Quiet, Select, Table } from "../shared/widgets.js";
import { EntryDialog } from "./entry.js";
import { hasTimestamps, Whom } from "./identity.js";

const AT_A_TIME = 15;

export function Record({ patient, charted: { items, total } }) {
  const [most, setMost] = useState(AT_A_TIME);
  const [only, setOnly] = useState("");
  const [original, setOriginal] = useState(null);
  const isTimed = hasTimestamps(patient);
  const chosen = items.filter((item) => !only || item.channel === only),
    shown = chosen.slice(0, most);
  const channels = channelOptions([...new Set(items.map((item) => item.channel))]);

  function cells(item) {
    const channel = channelOf(item.channel),
      time = isTimed ? moment(item.time) : `${item.time} h`;
    const value = item.value === null ? "–" : channel.reading(item),
      what = `${channel.words} ${value}, ${time}`;
    const state = item.status === "withdrawn" ? "Withdrawal" : item.stands ? capital(item.status) : "No longer counts";
    const withdraw = () => post(path`patients/${patient.id}/readings/${item.id}/withdraw`).then(refresh);
    const actions = html`<button aria-label=${`Correct ${what}`} onClick=${() => setOriginal(item)}>Correct</button>
      <${Confirmed} verb="Withdraw" label=${`Withdraw ${what}`} title="Withdraw a reading" work=${withdraw}>
        <${Whom} patient=${patient} />
        <p class="said">${capital(what)}</p>
        <${Quiet}>It stops counting for estimates and alerts, and stays on record as withdrawn by ${signedInAs()}.<//>
      <//>`;
    return [
      time,
      channel.label,
      html`<span class=${item.stands ? "" : "fallen"}>${value}</span>`,
      state,
      long(item.author ? `${item.author}, ${moment(item.received_at)}` : "Feed"),
      item.stands && isTimed && can("enter") && actions,
    ];
  }

  return html`<${Card}>
    <div class="title">
      <h2>Results and transfusions</h2>
      <${Field} label="Show"><${Select} options=${[["", "All"], ...channels]} value=${only} onChange=${setOnly} /><//>
    </div>
    <${Table}
      headings=${["Time", "What", "Value", "State", "From", "Change"]}
      rows=${shown} cells=${cells}
      keyOf=${byId}
      empty="None is on record."
    />
    ${chosen.length > most && html`<button onClick=${() => setMost(most + 10 * AT_A_TIME)}>Show earlier ones</button>`}
    ${
      items.length < total &&
      html`<${Quiet}>Only the newest ${count(items.length)} of ${count(total)} are listed and drawn.<//>`
    }
    ${
      original &&
      html`<${EntryDialog}
        patient=${patient}
        title="Correct a reading"
        original=${original}
        close=${() => setOriginal(null)}
      />`
    }
  <//>`;
}
