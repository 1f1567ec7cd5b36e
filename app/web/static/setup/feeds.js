// Who is sending, and what could not be used.
import { api, list, path, request } from "../shared/api.js";
import { ago, count, counted, moment } from "../shared/format.js";
import { useAction, useEvery, useLoad } from "../shared/hooks.js";
import { can } from "../shared/rights.js";
import { html, useState } from "../shared/ui.js";
import { Card, Confirmed, Dialog, Loaded, Needs, Outcome, Quiet, Table } from "../shared/widgets.js";

const KEPT_SHOWN = 50;
export const senderOf = ({ actor, application }) =>
  html`<span class="long">${[actor, application].filter(Boolean).join(", ")}</span>`;

/** All kept messages, or those with these `ids`. Gives what came of it, in words. */
export async function readAgain(ids) {
  const sum = { messages: 0, stored: 0, still_kept: 0 };
  let before;
  do {
    const answer = await api("feeds/kept/read-again", { method: "POST", json: { ids, before } });
    for (const name in sum) sum[name] += answer[name];
    before = answer.next;
  } while (before);
  return `${counted(sum.messages, "message")} read again, ${counted(sum.stored, "reading")} stored, ${count(sum.still_kept)} still kept.`;
}

export function Feeds() {
  const senders = useLoad((signal) => list("feeds/senders", { signal }));
  useEvery(5000, senders.reload);
  const faults = (number) => html`<span class=${number ? "failing" : ""}>${count(number)}</span>`;
  const cells = (one) => [
    senderOf(one),
    `${moment(one.last_at)}, ${ago(one.last_at)}`,
    count(one.messages),
    faults(one.refused),
    count(one.stored),
    faults(one.skipped),
  ];
  return html`<${Card} title="Feeds">
      <${Loaded} from=${senders}>
        ${({ items }) => html`<${Table}
          headings=${["Sender", "Last message", "Messages", "Refused", "Readings stored", "Left out"]}
          rows=${items.map(cells)}
          empty="Nothing has been sent yet. A feed needs a key with the scope ingest, or the MLLP listener."
        />`}
      <//>
    <//>
    <${Card} title="Messages that were refused or partly left out">
      ${can("see") ? html`<${Rejects} />` : html`<${Needs} right="see" to="read them" />`}
    <//>`;
}

function Rejects() {
  const [losesResult, setLosesResult] = useState(false);
  const query = { limit: KEPT_SHOWN, loses_result: losesResult || null };
  const kept = useLoad((signal) => api("feeds/kept", { query, signal }), [losesResult]);
  const [shown, setShown] = useState(null);
  const action = useAction();
  const again = (ids) => action.run(() => readAgain(ids).finally(kept.reload));
  const cells = (one) => [
    moment(one.received_at),
    senderOf(one),
    html`${one.loses_result && html`<p class="failing">It may hold a result that no patient has.</p>`}
      ${Object.entries(one.reasons).map(([reason, number]) => html`<p class="long">${one.is_refused ? "Refused" : `${count(number)} left out`}: ${reason}</p>`)}`,
    html`<button onClick=${() => action.run(async () => setShown(await api(path`feeds/kept/${one.id}`)))}>Show</button>
      <button onClick=${() => again([one.id])}>Read again</button>
      <${Confirmed} verb="Drop" title="Drop this message" work=${() => request(path`feeds/kept/${one.id}`, { method: "DELETE" }).then(kept.reload)}>
        <p>What was left out of it can then no longer be read again.</p>
      <//>`,
  ];
  return html`<div class="controls">
      <label><input type="checkbox" checked=${losesResult} onChange=${() => setLosesResult(!losesResult)} /> Only those that may hold a lost result</label>
      <button onClick=${kept.reload}>Refresh</button>
      <button onClick=${() => again()}>Read all again</button>
    </div>
    <${Outcome} of=${action} />
    <${Loaded} from=${kept}>
      ${({
        items,
        total,
      }) => html`<${Table} headings=${["Received", "Sender", "Why", "Actions"]} rows=${items.map(cells)} keys=${items.map(({ id }) => id)} empty="None is kept." />
        ${total > items.length && html`<${Quiet}>These are the newest ${items.length} of ${count(total)}.<//>`}`}
    <//>
    ${
      shown &&
      html`<${Dialog} title="A kept message" close=${() => setShown(null)} isWide>
      <button onClick=${() => setShown(null)}>Close</button>
      <pre>${shown.text?.replace(/\r\n?/g, "\n") ?? "Its text was not kept. Only HL7 v2 and FHIR are."}</pre>
    <//>`
    }`;
}
