// Which model follows the ward.
import { changeFollowing } from "../setup/rules.js";
import { api } from "../shared/api.js";
import { listed } from "../shared/format.js";
import { can } from "../shared/rights.js";
import { html } from "../shared/ui.js";
import { Card, Confirmed, Field, Form, Quiet, Select } from "../shared/widgets.js";

const inWords = (reference) => (/^\d+$/.test(reference) ? `version ${reference}` : reference);

export function Following({ model: { name, aliases }, versions, follow, reload }) {
  const followed = follow.find((one) => one.model === name);
  const references = [
    ...Object.entries(aliases).map(([alias, version]) => [alias, `${alias} (now version ${version})`]),
    ...versions.filter((one) => !one.retrospective).map(({ version }) => [version, `Version ${version}`]),
  ];

  async function save({ does, version, shadow }) {
    const rival = does === "follow" && !followed && (await rivalOf(versions[0].targets));
    const outcome = await changeFollowing((before) => {
      const replaced = before.find((one) => one.model === (rival?.model ?? name));
      if (does === "stop") return before.filter((one) => one !== replaced);
      const chosen = { ...replaced, model: name, version, shadow: shadow || null };
      return replaced ? before.map((one) => (one === replaced ? chosen : one)) : [...before, chosen];
    });
    reload();
    return outcome;
  }

  const described = (one) =>
    `${one.model} (${inWords(one.version)}${one.shadow ? `, with ${inWords(one.shadow)} as its shadow` : ""})` +
    (one.patient_id_prefix && ` for ids that start with ${one.patient_id_prefix}`);
  return html`<${Card} title="On the ward">
    <p>${follow.length ? `The ward is followed by ${listed(follow.map(described))}.` : "No model follows the ward."}</p>
    ${
      can("manage") &&
      html`<${Form} class="controls" work=${save}>
        <${Field} label="Shown on the ward">
          <${Select} name="version" options=${references} initial=${followed?.version ?? "production"} />
        <//>
        <${Field} label="Shadow, scored but never shown">
          <${Select} name="shadow" options=${[["", "None"], ...references]} initial=${followed?.shadow} />
        <//>
        <button class="primary" name="does" value="follow">
          ${followed ? "Save" : `Follow the ward with ${name}`}
        </button>
      <//>
      ${
        followed &&
        html`<${Confirmed}
          verb="Stop following"
          title=${`Stop following the ward with ${name}`}
          work=${() => save({ does: "stop" })}
        >
        <p>
          Its estimates and the site's rules for it go at once. Haemoglobin keeps the built-in rules on measurements.
        </p>
      <//>`
      }
      ${
        !followed &&
        html`<${Quiet}>It takes the place, and the rules, of a model that estimates the same for every patient.<//>`
      }`
    }
  <//>`;
}

/** The followed model that estimates only these targets, for every patient, and that a new one would replace. */
async function rivalOf(targets) {
  const inForce = await api("site/rules");
  return inForce.find((one) => !one.patient_id_prefix && one.targets.every((target) => targets.includes(target)));
}
