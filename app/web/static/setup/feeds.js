// Who is sending, and what could not be used.
import { api, list, path, post, remove } from "../shared/api.js";
import { ago, count, counted, joined, moment } from "../shared/format.js";
import { useAction, useLoad, useReloadEvery } from "../shared/hooks.js";
import { can } from "../shared/rights.js";
import { html, useState } from "../shared/ui.js";
import { byId, Card, Confirmed, Dialog, Loaded, long, Needs, Outcome, Quiet, Table } from "../shared/widgets.js";

const KEPT_SHOWN = 50;
export const senderOf = ({ actor, application }) => long(joined([actor, application]));

/** Has the service read all kept messages again, or those with these `ids`. Returns the outcome in words. */
export async function readAgain(ids) {
  const sum = { messages: 0, stored: 0, still_kept: 0 };
  let before;
  do {
    const answer = await post("feeds/kept/read-again", { ids, before });
    for (const name in sum) sum[name] += answer[name];
    before = answer.next;
  } while (before);
  const [messages, readings] = [counted(sum.messages, "message"), counted(sum.stored, "reading")];
  return `${messages} read again, ${readings} stored, ${count(sum.still_kept)} still kept.`;
}

export function Feeds() {
  const senders = useLoad((signal) => list("feeds/senders", { signal }));
  useReloadEvery(5000, senders);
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
          rows=${items} cells=${cells}
          empty="Nothing has been sent yet. A feed needs a key with the scope ingest, or the MLLP listener."
        />`}
      <//>
    <//>
    <${Card} title="Messages that were refused or partly left out">
      ${can("see") ? html`<${KeptMessages} />` : html`<${Needs} right="see" to="read them" />`}
    <//>`;
}

function KeptMessages() {
  const [losesResult, setLosesResult] = useState(false);
  const query = { limit: KEPT_SHOWN, loses_result: losesResult || null };
  const kept = useLoad((signal) => api("feeds/kept", { query, signal }), [losesResult]);
  const [shown, setShown] = useState(null);
  const action = useAction();
  const again = (ids) => action.run(() => readAgain(ids).finally(kept.reload));
  const drop =
    ({ id }) =>
    () =>
      remove(path`feeds/kept/${id}`).then(kept.reload);
  const reasonsOf = ({ reasons, is_refused: isRefused }) =>
    Object.entries(reasons).map(
      ([reason, number]) => html`<p class="long">${isRefused ? "Refused" : `${count(number)} left out`}: ${reason}</p>`,
    );
  const cells = (one) => [
    moment(one.received_at),
    senderOf(one),
    html`${one.loses_result && html`<p class="failing">It may hold a result that no patient has.</p>`}
      ${reasonsOf(one)}`,
    html`<button onClick=${() => action.run(async () => setShown(await api(path`feeds/kept/${one.id}`)))}>Show</button>
      <button onClick=${() => again([one.id])}>Read again</button>
      <${Confirmed} verb="Drop" title="Drop this message" work=${drop(one)}>
        <p>What was left out of it can then no longer be read again.</p>
      <//>`,
  ];
  const headings = ["Received", "Sender", "Why", "Actions"];
  const table = ({ items, total }) =>
    html`<${Table} headings=${headings} rows=${items} cells=${cells} keyOf=${byId} empty="None is kept." />
      ${total > items.length && html`<${Quiet}>These are the newest ${items.length} of ${count(total)}.<//>`}`;
  return html`<div class="controls">
      <label>
        <input type="checkbox" checked=${losesResult} onChange=${() => setLosesResult(!losesResult)} />
        ${" "}Only those that may hold a lost result
      </label>
      <button onClick=${kept.reload}>Refresh</button>
      <button onClick=${() => again()}>Read all again</button>
    </div>
    <${Outcome} of=${action} />
    <${Loaded} from=${kept}>${table}<//>
    ${
      shown &&
      html`<${Dialog} title="A kept message" close=${() => setShown(null)} isWide>
      <button onClick=${() => setShown(null)}>Close</button>
      <pre>${shown.text?.replace(/\r\n?/g, "\n") ?? "Its text was not kept. Only HL7 v2 and FHIR are."}</pre>
    <//>`
    }`;
}
