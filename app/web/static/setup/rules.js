// The site's rules, with how often they would have alerted on its stored stays.
import { api, request } from "../shared/api.js";
import { count, counted, figure } from "../shared/format.js";
import { useLoad } from "../shared/hooks.js";
import { can } from "../shared/rights.js";
import { html, useState } from "../shared/ui.js";
import { Callout, Card, Confirmed, Form, link, Loaded, Problem, Quiet } from "../shared/widgets.js";
import { RuleEditor } from "./rule-editor.js";

/**
 * Applies `change` to the list of models that follow the ward, and returns the outcome to show. The list is read just
 * before it is written, so that someone else's change is not undone.
 */
export async function changeFollowing(change) {
  const { follow } = await api("site/monitoring");
  const answer = await request("site/monitoring", { method: "PUT", json: { follow: change(follow) } });
  const warning = answer.headers.get("SigLasso-Warning");
  return warning
    ? html`<${Problem} text=${`Saved. ${warning}`} />`
    : "Saved. It applies to every patient at once.";
}

export function Rules() {
  const site = useLoad((signal) => Promise.all([api("site/rules", { signal }), api("site/monitoring", { signal })]));
  return html`<${Loaded} from=${site}>
    ${([inForce, { follow }]) =>
      inForce.map((one) => {
        const followed = follow.find(({ model }) => model === one.model);
        return followed
          ? html`<${RulesOfModel} key=${one.model} ...${one} followed=${followed} />`
          : html`<${Callout}>
              No model follows haemoglobin, so only the built-in rules on measurements apply.${" "}
              <a href=${link("models")}>Choose a model</a> to change them.
            <//>`;
      })}
  <//>`;
}

function RulesOfModel({ model, targets, rules: saved, followed }) {
  const [{ rules, resets }, setDraft] = useState({ rules: saved, resets: 0 });
  const [tried, setTried] = useState(saved);
  const replay = (signal) => api("site/rules/replay", { method: "POST", json: { ...followed, rules: tried }, signal });
  const rates = useLoad((signal) => (can("see") ? replay(signal) : Promise.resolve(null)), [tried]);

  async function submit({ does }) {
    if (does === "try") return setTried(rules);
    const siteRules = does === "save" ? rules : null;
    const outcome = await changeFollowing((follow) =>
      follow.map((one) => (one.model === model ? { ...one, rules: siteRules } : one)),
    );
    const inForce = (await api("site/rules")).find((one) => one.model === model).rules;
    setDraft({ rules: inForce, resets: siteRules ? resets : resets + 1 });
    setTried(inForce);
    return outcome;
  }

  function rate(rule) {
    if (!tried.includes(rule)) return html`<span class="quiet">Not tried yet</span>`;
    const replayed = rates.data?.rules.find((one) => one.rule === rule.name);
    return replayed ? `${figure(replayed.per_patient_day)} a patient-day (${counted(replayed.alerts, "alert")})` : "–";
  }

  return html`<${Card} title=${`Rules under the model ${model}`}>
    <${Loaded} from=${rates}>${(summary) => summary && html`<${Summary} ...${summary} />`}<//>
    <${Form} work=${submit}>
      <${RuleEditor}
        key=${resets}
        rules=${rules}
        targets=${targets}
        onChange=${(edited) => setDraft({ rules: edited, resets })}
        rate=${rate}
      />
      <div class="controls">
        ${can("see") && html`<button name="does" value="try">Try on the stored stays</button>`}
        <button class="primary" name="does" value="save">Save for the whole site</button>
      </div>
    <//>
    <${Confirmed}
      verb="Use the built-in rules"
      title="Go back to the built-in rules"
      work=${() => submit({ does: "reset" })}
    >
      <p>The site's own rules under this model are deleted, for every patient at once.</p>
    <//>
  <//>`;
}

function Summary({ stays, patient_days: days, is_complete: isComplete, episodes }) {
  if (!days) return html`<${Quiet}>There are no stored stays to try the rules on.<//>`;
  return html`<p>
      Together they would have raised <strong>${figure(episodes / days)} episodes a patient-day</strong>:${" "}
      ${count(episodes)} in ${isComplete ? "all" : "the latest"} ${counted(stays, "stay")}${" "}
      (${figure(days)} patient-days).
    </p>
    <${Quiet}>
      Each result is taken as known when it was drawn. This is how often they alert, not how often they are right.
      ${episodes < 30 && " With so few, the rate is rough."}
    <//>`;
}
