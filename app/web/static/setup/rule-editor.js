// Rules as sentences whose numbers can be changed, for the site and for one patient.
import { PRIORITIES } from "../shared/alerts.js";
import { channelOf } from "../shared/channels.js";
import { capital, toFigures } from "../shared/format.js";
import { html, useState } from "../shared/ui.js";
import { byName, Field, Select, Table } from "../shared/widgets.js";

const PRIORITY_OPTIONS = [["", "Usual"], ...PRIORITIES.map((priority) => [priority, capital(priority)])];
const FIELDS = { below: "Threshold", above: "Threshold", amount: "Amount", hours: "Hours", probability: "Chance" };

/** By kind: its name, its sentence, and the numbers that a new one starts with. */
const KINDS = {
  measured: ["A measured level", "Measured {what} {side} {limit} {unit}", { below: 9 }],
  drop: ["A measured fall", "Measured {what} falls by {amount} {unit} within {hours} hours", { amount: 2, hours: 24 }],
  no_response: [
    "No response to red cells",
    "Measured {what} rises under {amount} {unit} for a unit of red cells",
    { amount: 0.3 },
  ],
  shock: [
    "Shock index",
    "Pulse over systolic pressure is above {above}, and {amount} over its recent level",
    { above: 1, amount: 0.3 },
  ],
  probability: [
    "An estimated level",
    "Estimated chance of {probability} % that {what} is {side} {limit} {unit}",
    { below: 8, probability: 0.15 },
  ],
  fall: ["An estimated fall", "Estimated {what} is {amount} {unit} under the last result", { amount: 1 }],
  fall_probability: [
    "The chance of a fall",
    "Estimated chance of {probability} % that {what} has fallen by {amount} {unit}",
    { amount: 2, probability: 0.25 },
  ],
  stale: ["No vital signs", "No vital signs for {hours} hours", { hours: 4 }],
};

const KIND_OPTIONS = Object.entries(KINDS).map(([kind, [label]]) => [kind, label]);

/** A table of rules to edit. The `usual` ones can be turned off but not removed. `rate` adds a cell to each. */
export function RuleEditor({ rules, usual = [], targets, onChange, rate }) {
  const [kind, setKind] = useState("measured");
  function cells(rule, index) {
    const change = (fields) => onChange(rules.with(index, { ...rule, ...fields }));
    const drop = () => onChange(rules.toSpliced(index, 1));
    const isUsual = usual.some(({ name }) => name === rule.name);
    return [
      html`<input
        type="checkbox"
        aria-label=${`Use ${rule.name}`}
        checked=${rule.enabled}
        onChange=${() => change({ enabled: !rule.enabled })}
      />`,
      html`<${Sentence} rule=${rule} change=${change} />`,
      html`<${Select}
        aria-label=${`Priority of ${rule.name}`}
        options=${PRIORITY_OPTIONS}
        value=${rule.priority ?? ""}
        onChange=${(priority) => change({ priority: priority || null })}
      />`,
      ...(rate ? [rate(rule)] : []),
      !isUsual && html`<button type="button" aria-label=${`Remove ${rule.name}`} onClick=${drop}>Remove</button>`,
    ];
  }
  function add() {
    let number = 1;
    while (rules.some(({ name }) => name === `${kind}-${number}`)) number += 1;
    onChange([...rules, { name: `${kind}-${number}`, kind, target: targets[0], enabled: true, ...KINDS[kind][2] }]);
  }
  const headings = ["On", "Alert when", "Priority", ...(rate ? ["Would have alerted"] : []), "Actions"];
  return html`<div class="rule">
      <${Table}
        headings=${headings}
        rows=${rules}
        cells=${cells}
        keyOf=${byName}
        empty="There is no rule, so nothing alerts."
      />
    </div>
    <div class="controls">
      <${Field} label="Another rule"><${Select} options=${KIND_OPTIONS} value=${kind} onChange=${setKind} /><//>
      <button type="button" onClick=${add}>Add the rule</button>
    </div>`;
}

/** One rule as a sentence, with a field for each of its numbers in the site's unit. */
function Sentence({ rule, change }) {
  const channel = channelOf(rule.target),
    side = rule.above == null ? "below" : "above";
  const words = { what: channel.words, unit: channel.unit ?? "", side };
  return KINDS[rule.kind][1].split(/\{(\w+)\}/).map((part, index) => {
    if (index % 2 === 0 || part in words) return index % 2 ? words[part] : part;
    const name = part === "limit" ? side : part;
    const factor = name === "probability" ? 100 : name === "hours" || rule.kind === "shock" ? 1 : channel.factor;
    const shown = factor === channel.factor ? channel.limit(rule[name]) : toFigures(rule[name] * factor, 6);
    // Left to the browser once drawn, so that what is being typed is not rounded, and what is not typed stays exact.
    return html`<input
      type="number"
      step="any"
      required
      aria-label=${`${FIELDS[name]} of ${rule.name}`}
      ref=${(input) => input && !input.defaultValue && (input.defaultValue = shown)}
      onInput=${({ target }) => change({ [name]: toFigures(target.valueAsNumber / factor, 10) })}
    />`;
  });
}
