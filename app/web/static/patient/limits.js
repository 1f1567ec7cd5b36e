// A patient's own limits: the site's rules, of which only those that were changed are stored.
import { RuleEditor } from "../setup/rule-editor.js";
import { api, now, path, put } from "../shared/api.js";
import { moment } from "../shared/format.js";
import { useLoad } from "../shared/hooks.js";
import { refresh } from "../shared/live.js";
import { html, useState } from "../shared/ui.js";
import { Callout, Dialog, Form, Loaded, Quiet } from "../shared/widgets.js";
import { Whom } from "./identity.js";

export function LimitsDialog({ patient, close }) {
  const site = useLoad((signal) => api("site/rules", { signal }));
  return html`<${Dialog} title="This patient's own limits" close=${close} isWide>
    <${Whom} patient=${patient} />
    <${Loaded} from=${site}>
      ${(followed) => html`<${Limits} patient=${patient} followed=${followed} close=${close} />`}
    <//>
  <//>`;
}

/** Whether a rule is new, or differs from the site's rule of the same name. */
function differsFrom(usual, rule) {
  const namesake = usual.find(({ name }) => name === rule.name);
  return !namesake || Object.keys(namesake).some((field) => rule[field] !== namesake[field]);
}

function Limits({ patient, followed, close }) {
  const { models, rules: ownRules } = patient.monitoring;
  const applying = followed.filter(
    (one) => models?.includes(one.model) ?? patient.id.startsWith(one.patient_id_prefix),
  );
  const inForce = ({ model, rules, targets }) => [
    ...new Map(
      [...rules, ...(ownRules[model] ?? [])].map((rule) => [rule.name, { ...rule, target: rule.target ?? targets[0] }]),
    ).values(),
  ];
  const [drafts, setDrafts] = useState(() => applying.map(inForce));

  const [resets, setResets] = useState(0);
  const reset = () => (setDrafts(applying.map(({ rules }) => rules)), setResets(resets + 1));

  async function save() {
    const changed = applying.map(({ model, rules }, index) => [
      model,
      drafts[index].filter((rule) => differsFrom(rules, rule)),
    ]);
    const json = {
      models: resets ? null : models,
      rules: Object.fromEntries(changed.filter(([, rules]) => rules.length)),
    };
    await put(path`patients/${patient.id}/monitoring`, json);
    refresh();
    close();
  }

  return html`<${Form} work=${save}>
    ${!applying.length && html`<${Callout}>No rule applies to this patient.<//>`}
    ${applying.map(
      ({ targets, rules }, index) => html`<${RuleEditor}
        key=${`${resets} ${index}`}
        rules=${drafts[index]}
        usual=${rules}
        targets=${targets}
        onChange=${(edited) => setDrafts(drafts.with(index, edited))}
      />`,
    )}
    <${Quiet}>
      Own limits end with the stay. Turning a rule off, or making a critical one less keen, lasts 12 hours and shows as
      Muted.
      ${Date.parse(patient.muted_until) > now() && ` It now lasts until ${moment(patient.muted_until)}.`}
    <//>
    <div class="controls">
      <button class="primary">Save for this patient</button>
      <button type="button" onClick=${reset}>Fill in the site's rules</button>
      <button type="button" onClick=${close}>Cancel</button>
    </div>
  <//>`;
}
