// Where alerts are sent, and what could not be delivered.
import { api, filledIn, list, path, pause, post, remove } from "../shared/api.js";
import { count, counted, joined, moment } from "../shared/format.js";
import { useAction, useLoad, useReloadEvery } from "../shared/hooks.js";
import { html, useState } from "../shared/ui.js";
import {
  Callout,
  Card,
  Confirmed,
  Field,
  Form,
  Loaded,
  long,
  Outcome,
  Quiet,
  Select,
  Table,
} from "../shared/widgets.js";
import { Secret } from "./keys.js";

const FORMATS = { json: "Webhook, as JSON", hl7: "HL7 v2, by MLLP", fhir: "FHIR" };
const STATES = { pending: "Waiting", delivered: "Delivered", failed: "Given up", lapsed: "Out of date" };
const EACH = { episode: "Each episode", alert: "Each rule's alert" };
const HEADINGS = ["Made", "State", "Attempts", "Last outcome", "Next attempt"];
const SHOWN = 5;
const TEST_MS = 1000;

export function Destinations() {
  const webhooks = useLoad((signal) => list("webhooks", { signal }));
  return html`<${Loaded} from=${webhooks}>
      ${({ items }) =>
        items.length
          ? items.map((one) => html`<${Destination} key=${one.id} destination=${one} removed=${webhooks.reload} />`)
          : html`<${Callout}>Alerts are sent nowhere yet. They show only on these pages.<//>`}
    <//>
    <${NewDestination} added=${webhooks.reload} />`;
}

function Destination({ destination: { id, url, format, description, kinds }, removed }) {
  const route = path`webhooks/${id}`,
    action = useAction();
  const ask = (signal, status) => api(`${route}/deliveries`, { query: { status, limit: SHOWN }, signal });
  const deliveries = useLoad((signal) =>
    Promise.all(["failed", "pending", "delivered"].map((status) => ask(signal, status))),
  );
  useReloadEvery(10_000, deliveries);
  async function test() {
    await post(`${route}/test`);
    await pause(TEST_MS);
    deliveries.reload();
    return "A test was queued. The counts show how it went.";
  }
  async function resend() {
    const { queued } = await post(`${route}/resend`);
    deliveries.reload();
    return `${counted(queued, "delivery", "deliveries")} queued again.`;
  }
  const cells = (one) => [
    moment(one.created_at),
    STATES[one.status],
    one.attempts,
    long(one.last_outcome),
    one.next_attempt_at && moment(one.next_attempt_at),
  ];
  function outcomes([failed, pending, delivered]) {
    const isFailing = failed.total || pending.items.some((one) => one.last_outcome);
    const undelivered = `${count(failed.total)} given up, ${count(pending.total)} waiting`;
    return html`<p>
        <span class=${isFailing ? "failing" : ""}>${undelivered}</span>, ${count(delivered.total)} delivered in the last
        week${delivered.total > 0 && `, the last at ${moment(delivered.items[0].finished_at)}`}.
      </p>
      <${Table} headings=${HEADINGS} rows=${[...failed.items, ...pending.items]} cells=${cells} />
      <div class="controls">
        <button onClick=${() => action.run(test)}>Send a test</button>
        ${failed.total > 0 && html`<button onClick=${() => action.run(resend)}>Send again what was given up</button>`}
        <${Confirmed} verb="Remove" title="Remove this destination" work=${() => remove(route).then(removed)}>
          <p>No more alerts go to ${url}, and those that are waiting are dropped.</p>
        <//>
      </div>`;
  }
  return html`<${Card} title=${url}>
    <${Quiet}>${joined([FORMATS[format], description, joined(kinds)], " · ")}<//>
    <${Loaded} from=${deliveries}>${outcomes}<//>
    <${Outcome} of=${action} />
  <//>`;
}

function NewDestination({ added }) {
  const [format, setFormat] = useState("json");
  const example = format === "hl7" ? "mllp://host:port" : "https://host/path";
  async function add({ each, ...fields }) {
    const kinds = ["raised", "acknowledged", "resolved"].map((verb) => `${each}.${verb}`);
    const { secret } = await post("webhooks", { ...filledIn(fields), format, kinds });
    added();
    return format === "json"
      ? html`<${Secret} label="It is added. This secret signs each delivery." text=${secret} />`
      : "It is added.";
  }
  return html`<${Card} title="A new destination">
    <${Form} class="controls" work=${add}>
      <${Field} label="Format">
        <${Select} options=${Object.entries(FORMATS)} value=${format} onChange=${setFormat} />
      <//>
      <${Field} label="Address">
        <input name="url" required size="34" placeholder=${example} />
      <//>
      <${Field} label="Send a message for"><${Select} name="each" options=${Object.entries(EACH)} /><//>
      ${
        format === "hl7" &&
        html`<${Field} label="Receiving application"><input name="receiving_application" /><//>
        <${Field} label="Receiving facility"><input name="receiving_facility" /><//>`
      }
      ${
        format === "fhir" &&
        html`<${Field} label="Bearer token (optional)"><input name="token" type="password" autocomplete="off" /><//>`
      }
      <${Field} label="Description"><input name="description" maxlength="2000" /><//>
      <button class="primary">Add the destination</button>
    <//>
    <${Quiet}>Its host must be listed in the setting SIGLASSO_WEBHOOK_HOSTS.<//>
  <//>`;
}
