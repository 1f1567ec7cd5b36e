// Codes that name no channel, and the site's own map of them.
import { api, list, put } from "../shared/api.js";
import { channelOf, channelOptions } from "../shared/channels.js";
import { ago, count } from "../shared/format.js";
import { useAction, useLoad } from "../shared/hooks.js";
import { can } from "../shared/rights.js";
import { html, useState } from "../shared/ui.js";
import { Card, Confirmed, Loaded, long, Needs, Outcome, Quiet, Select, Table } from "../shared/widgets.js";
import { readAgain, senderOf } from "./feeds.js";

const keyOf = ({ system, code }) => JSON.stringify([system, code]);

/** Applies `change` to the site's codes. They are read just before, so that someone else's change is not undone. */
async function changeCodes(change) {
  const map = await api("site/codes");
  await put("site/codes", { ...map, codes: change(map.codes) });
}

export function Codes() {
  const loaded = useLoad((signal) =>
    Promise.all([list("feeds/unknown-codes", { signal }), api("site/codes", { signal })]),
  );
  const action = useAction();
  const map = ({ system, code }, channel) =>
    action.run(async () => {
      await changeCodes((codes) => [...codes, { system: system || null, code, channel }]);
      loaded.reload();
      return `${code} now means ${channelOf(channel).words}. ${await readAgain()}`;
    });
  const unknown = (one) => [
    long(one.code),
    long(one.display),
    long(one.system),
    count(one.count),
    senderOf(one),
    ago(one.last_at),
    can("admin") && html`<${Mapping} unknown=${one} map=${map} />`,
  ];
  const unmap = (one) => () =>
    changeCodes((codes) => codes.filter((other) => keyOf(other) !== keyOf(one))).then(loaded.reload);
  const mapped = (one) => [
    long(one.code),
    long(one.system ?? "Any"),
    channelOf(one.channel).label,
    one.unit,
    can("admin") &&
      html`<${Confirmed} verb="Remove" label=${`Remove ${one.code}`} title="Remove this mapping" work=${unmap(one)}>
        <p>New readings with the code ${one.code} will be left out. Those that were stored stay.</p>
      <//>`,
  ];
  return html`<${Loaded} from=${loaded}>
    ${([{ items }, { codes }]) => html`<${Card} title="Unknown codes, the commonest first">
        <${Quiet}>
          Mapping a code reads the kept messages again, which can raise alerts. Check that it is the same test, of
          blood.
        <//>
        ${!can("admin") && html`<${Needs} right="admin" to="map codes" />`}
        <${Outcome} of=${action} />
        <${Table}
          headings=${["Code", "Its text", "System", "Times sent", "Sender", "Last sent", "Means"]}
          rows=${items}
          cells=${unknown}
          keyOf=${(one) => keyOf(one) + one.actor + one.application}
          empty="Every code of the last 30 days is known."
        />
      <//>
      <${Card} title="This site's codes">
        <${Table}
          headings=${["Code", "System", "Means", "Unit if none is sent", "Actions"]}
          rows=${codes}
          cells=${mapped}
          keyOf=${keyOf}
          empty="None yet. LOINC and MDC codes need no mapping."
        />
      <//>`}
  <//>`;
}

function Mapping({ unknown, map }) {
  const [channel, setChannel] = useState(unknown.likely_channel ?? "");
  const options = [["", "Choose…"], ...channelOptions()];
  const label = `What ${unknown.code} means`;
  return html`<${Select} aria-label=${label} options=${options} value=${channel} onChange=${setChannel} />${" "}
    <button aria-label=${`Map ${unknown.code}`} disabled=${!channel} onClick=${() => map(unknown, channel)}>
      Map
    </button>`;
}
