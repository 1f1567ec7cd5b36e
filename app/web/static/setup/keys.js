// API keys.
import { list, now, path, post, remove } from "../shared/api.js";
import { fullDate } from "../shared/format.js";
import { useLoad } from "../shared/hooks.js";
import { html } from "../shared/ui.js";
import { badge, byName, Callout, Card, Confirmed, Field, Form, Loaded, long, Table } from "../shared/widgets.js";

const SCOPES = {
  view_patients: "See the ward and its patients",
  acknowledge: "Acknowledge alerts",
  read_patients: "Both see and acknowledge",
  enter_readings: "Enter, correct and withdraw results",
  manage_patients: "Discharge, merge and set own limits",
  ingest: "Send readings and admissions, as a feed",
  predict: "Estimate from files",
  train: "Store data sets and train",
  manage_models: "Promote models and set rules",
  metrics: "Read the metrics",
  admin: "Everything",
};

export const Secret = ({ label, text }) =>
  html`<${Callout}>${label} Copy it now, since it is not shown again: <code>${text}</code><//>`;

export function Keys() {
  const keys = useLoad((signal) => list("keys", { signal }));
  async function make({ name, until }, fields) {
    const scopes = fields.getAll("scope");
    if (!scopes.length) throw new Error("Choose what the key may do.");
    const json = { name, scopes, expires_at: until ? new Date(`${until}T23:59:59`).toJSON() : null };
    const { key } = await post("keys", json);
    keys.reload();
    return html`<${Secret} label=${`The key ${name} is made.`} text=${key} />`;
  }
  const revoke = (name) => () => remove(path`keys/${name}`).then(keys.reload);
  const cells = ({ name, scopes, created_at: made, expires_at: until, revoked_at: revoked }) => [
    long(name),
    scopes.map(badge),
    fullDate(made),
    revoked
      ? `Revoked ${fullDate(revoked)}`
      : until
        ? `${Date.parse(until) < now() ? "Expired" : "Until"} ${fullDate(until)}`
        : "In force",
    !revoked &&
      html`<${Confirmed} verb="Revoke" label=${`Revoke ${name}`} title=${`Revoke the key ${name}`} work=${revoke(name)}>
        <p>Whatever uses it stops at once, a feed too. This cannot be undone.</p>
      <//>`,
  ];
  return html`<${Card} title="Keys">
      <${Loaded} from=${keys}>
        ${({ items }) => html`<${Table}
          headings=${["Name", "Scopes", "Made", "State", "Actions"]}
          rows=${items}
          cells=${cells}
          keyOf=${byName}
          empty="There is only the first key."
        />`}
      <//>
    <//>
    <${Card} title="A new key">
      <${Form} work=${make}>
        <div class="controls">
          <${Field} label="Name"><input name="name" required autocomplete="off" /><//>
          <${Field} label="Last day (optional)"><input name="until" type="date" /><//>
        </div>
        <fieldset>
          <legend>It may</legend>
          ${Object.entries(SCOPES).map(
            ([scope, words]) => html`<label>
              <input type="checkbox" name="scope" value=${scope} /> ${words} <span class="quiet">(${scope})</span>
            </label>`,
          )}
        </fieldset>
        <button class="primary">Make the key</button>
      <//>
    <//>`;
}
