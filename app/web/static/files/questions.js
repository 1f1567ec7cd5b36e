// The questions that a file has raised. A refusal or a preview names the reading options that would settle them.
import { channelOptions } from "../shared/channels.js";
import { html, useState } from "../shared/ui.js";
import { Field, Form, Select } from "../shared/widgets.js";

const ROLES = {
  patient_id: "The patient",
  time: "The time",
  date: "The date",
  channel: "What was measured",
  value: "The value",
  unit: "The unit",
  status: "The status",
  comparator: "A sign such as <",
  stay: "The stay",
  ignore: "Nothing: ignore it",
};
const ZONES = [Intl.DateTimeFormat().resolvedOptions().timeZone, "UTC", ...Intl.supportedValuesOf("timeZone")];
const ENCODINGS = {
  "utf-8": "UTF-8",
  cp1252: "Windows, Western",
  cp1250: "Windows, Central European",
  cp1251: "Windows, Cyrillic",
  "utf-16": "UTF-16",
  shift_jis: "Shift JIS",
  gbk: "GBK",
};

/** By option: its question, and its choices unless it is free text. `column` has a form of its own. */
const QUESTIONS = {
  date_order: ["Dates are written", { dmy: "Day first", mdy: "Month first", ymd: "Year first" }],
  timezone: ["Times are in the zone", Object.fromEntries(ZONES.map((zone) => [zone, zone]))],
  repeated_hour: ["When the clocks went back, it was", { first: "The first such hour", second: "The second" }],
  zone_from: ["A time with no zone takes", { message: "That of its message", timezone: "The chosen zone" }],
  time_unit: [
    "Times are",
    { hours: "Hours", minutes: "Minutes", seconds: "Seconds", days: "Days", excel: "Excel dates", unix: "Unix times" },
  ],
  decimal: ["The decimal mark is", { point: "A point: 7.5", comma: "A comma: 7,5" }],
  encoding: ["The text is in", ENCODINGS],
  sheet: ["Read the worksheet"],
  patient_id: ["It is all of the patient"],
  patient_id_type: ["The type of identifier"],
  patient_id_authority: ["Its assigning authority"],
  keep: ["Keep only these channels"],
  where: ["Only rows where HEADER=VALUE"],
  at_end: ["This outcome belongs at the last reading"],
  missing: ["This value means no reading"],
};

/**
 * Gives the `options` to ask about, the `names` of columns and worksheets to suggest, and a way to `raise` more. What
 * was raised before stays, since an answer ends the message that raised it.
 */
export function useRaised() {
  const [raised, setRaised] = useState({ options: [], names: [] });
  function raise(options, messages) {
    const askable = options.filter((option) => option in QUESTIONS || option === "column");
    const quoted = messages.flatMap((message) => [...message.matchAll(/(?<!\w)'([^']+)'/g)].map(([, name]) => name));
    setRaised((before) => ({
      options: [...new Set([...before.options, ...askable])],
      names: [...new Set([...before.names, ...quoted.filter((name) => !name.includes("="))])],
    }));
  }
  return { ...raised, raise };
}

/** Without a last sentence such as "Set `decimal` to point or comma.", where a question offers those choices. */
export const withoutRemedy = (message) =>
  message.replace(/(?<=\.) Set `(\w+)`[^.]*\.$/, (remedy, option) => (QUESTIONS[option]?.[1] ? "" : remedy));

export function Questions({ options, names, answers, onChange }) {
  const answer = (option) => (value) => onChange({ ...answers, [option]: value || null });
  function question([option, [label, choices]]) {
    const value = answers[option] ?? "";
    const typed = ({ target }) => answer(option)(target.value.trim());
    const offered = choices && [["", "Choose…"], ...Object.entries(choices)];
    return html`<${Field} key=${option} label=${label}>
      ${
        choices
          ? html`<${Select} options=${offered} value=${value} onChange=${answer(option)} />`
          : html`<input list=${option === "sheet" ? "names" : null} defaultValue=${value} onChange=${typed} />`
      }
    <//>`;
  }
  const asked = Object.entries(QUESTIONS).filter(([option]) => options.includes(option));
  return html`<div class="controls">${asked.map(question)}</div>
    ${options.includes("column") && html`<${Columns} mapped=${answers.column ?? []} onChange=${answer("column")} />`}
    <datalist id="names">${names.map((name) => html`<option value=${name} />`)}</datalist>`;
}

function Columns({ mapped, onChange }) {
  const meanings = [...Object.entries(ROLES), ...channelOptions()];
  const add = ({ header, meaning }) =>
    onChange([...mapped.filter((one) => !one.startsWith(`${header}=`)), `${header}=${meaning}`]);
  const unmap = (one) => () => onChange(mapped.filter((other) => other !== one));
  const chip = (one) =>
    html`<button type="button" aria-label=${`Remove ${one}`} onClick=${unmap(one)}>${one} ✕</button>`;
  return html`<${Form} class="controls" work=${add}>
    <${Field} label="The column"><input name="header" list="names" required autocomplete="off" /><//>
    <${Field} label="Holds"><${Select} name="meaning" options=${meanings} /><//>
    <button>Read it so</button>
    ${mapped.map(chip)}
  <//>`;
}
