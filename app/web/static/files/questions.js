// The reading options that a file has raised. A refusal or a warning names the option that settles it, in backticks.
import { channelOptions } from "../shared/channels.js";
import { html } from "../shared/ui.js";
import { Field, Form, Select } from "../shared/widgets.js";

const ROLES = [
  ["patient_id", "The patient"],
  ["time", "The time"],
  ["date", "The date"],
  ["channel", "What was measured"],
  ["value", "The value"],
  ["unit", "The unit"],
  ["status", "The status"],
  ["comparator", "A sign such as <"],
  ["stay", "The stay"],
  ["ignore", "Nothing: ignore it"],
];

/** By option: its question, and its choices unless it is free text. */
const QUESTIONS = {
  date_order: [
    "Dates are written",
    [
      ["dmy", "Day first"],
      ["mdy", "Month first"],
      ["ymd", "Year first"],
    ],
  ],
  timezone: [
    "Times are in the zone",
    [...new Set([Intl.DateTimeFormat().resolvedOptions().timeZone, "UTC", ...Intl.supportedValuesOf("timeZone")])],
  ],
  repeated_hour: [
    "When the clocks went back, it was",
    [
      ["first", "The first such hour"],
      ["second", "The second"],
    ],
  ],
  zone_from: [
    "A time with no zone takes",
    [
      ["message", "That of its message"],
      ["timezone", "The chosen zone"],
    ],
  ],
  time_unit: [
    "Times are",
    [
      ["hours", "Hours"],
      ["minutes", "Minutes"],
      ["seconds", "Seconds"],
      ["days", "Days"],
      ["excel", "Excel dates"],
      ["unix", "Unix times"],
    ],
  ],
  decimal: [
    "The decimal mark is",
    [
      ["point", "A point: 7.5"],
      ["comma", "A comma: 7,5"],
    ],
  ],
  encoding: [
    "The text is in",
    [
      ["utf-8", "UTF-8"],
      ["cp1252", "Windows, Western"],
      ["cp1250", "Windows, Central European"],
      ["cp1251", "Windows, Cyrillic"],
      ["utf-16", "UTF-16"],
      ["shift_jis", "Shift JIS"],
      ["gbk", "GBK"],
    ],
  ],
  sheet: ["Read the worksheet", "quoted"],
  patient_id: ["It is all of the patient"],
  patient_id_type: ["The type of identifier"],
  patient_id_authority: ["Its assigning authority"],
  keep: ["Keep only these channels"],
  where: ["Only rows where HEADER=VALUE"],
  at_end: ["This outcome belongs at the last reading"],
  missing: ["This value means no reading"],
};

/** By option, the names that its messages quote. What was raised before stays, since an answer ends its message. */
export function raisedBy(messages, before) {
  const raised = { ...before };
  for (const message of messages) {
    const names = [...message.matchAll(/(?<!\w)'([^']+)'/g)].map(([, name]) => name);
    for (const option of [...Object.keys(QUESTIONS), "column"])
      if (new RegExp(`\`${option}[\`=]|\\b${option}=`).test(message))
        raised[option] = [...new Set([...(raised[option] ?? []), ...names])];
  }
  return raised;
}

export function Questions({ raised, answers, onChange }) {
  const answer = (option) => (value) => onChange({ ...answers, [option]: value || null });
  function question([option, [label, choices]]) {
    const options = choices === "quoted" ? raised[option] : choices;
    return html`<${Field} key=${option} label=${label}>
      ${
        options
          ? html`<${Select} options=${[["", "Choose…"], ...options]} value=${answers[option] ?? ""} onChange=${answer(option)} />`
          : html`<input defaultValue=${answers[option]} onChange=${({ target }) => answer(option)(target.value.trim())} />`
      }
    <//>`;
  }
  return html`<div class="controls">${Object.entries(QUESTIONS)
    .filter(([option]) => raised[option])
    .map(question)}</div>
    ${raised.column && html`<${Columns} names=${raised.column} mapped=${answers.column ?? []} onChange=${answer("column")} />`}`;
}

function Columns({ names, mapped, onChange }) {
  const meanings = [...ROLES, ...channelOptions()];
  const add = async ({ header, meaning }) =>
    onChange([...mapped.filter((one) => !one.startsWith(`${header}=`)), `${header}=${meaning}`]);
  return html`<${Form} class="controls" work=${add}>
    <${Field} label="The column"><input name="header" list="headers" required autocomplete="off" /><//>
    <datalist id="headers">${names.filter((name) => !name.includes("=")).map((name) => html`<option value=${name} />`)}</datalist>
    <${Field} label="Holds"><${Select} name="meaning" options=${meanings} /><//>
    <button>Read it so</button>
    ${mapped.map((one) => html`<button type="button" aria-label=${`Remove ${one}`} onClick=${() => onChange(mapped.filter((other) => other !== one))}>${one} ✕</button>`)}
  <//>`;
}
