// The registry: versions and aliases, what follows the ward, comparisons, and each version's report.
import { api, list, path } from "../shared/api.js";
import { moment } from "../shared/format.js";
import { useLoad } from "../shared/hooks.js";
import { can } from "../shared/rights.js";
import { html, useState } from "../shared/ui.js";
import { Card, Confirmed, link, Loaded, Needs, Quiet, Table, Tabs, Warnings } from "../shared/widgets.js";
import { Comparison } from "./comparison.js";
import { Following } from "./following.js";
import { LivePerformance } from "./performance.js";
import { Report } from "./report.js";

export function ModelsPage({ parameters }) {
  const found = useLoad(async (signal) => {
    const { items: models } = await list("models", { signal });
    const name = parameters.name ?? models[0]?.name;
    if (!name) return { models };
    const [model, { items: versions }, { follow }] = await Promise.all([
      api(path`models/${name}`, { signal }),
      list(path`models/${name}/versions`, { signal }),
      api("site/monitoring", { signal }),
    ]);
    return { models, model, versions, follow };
  });
  const { models = [], model } = found.data ?? {};
  const tabs = models.map(({ name }) => [name, link("models", { name }), name === model.name]);
  return html`<div class="title"><h1>Models</h1><${Tabs} label="Models" tabs=${tabs} /></div>
    <${Loaded} from=${found}>
      ${(data) => (model ? html`<${Model} ...${data} wanted=${parameters.version} reload=${found.reload} />` : html`<${Quiet}>There is no model yet. Train one.<//>`)}
    <//>`;
}

function Model({ model, versions, follow, wanted, reload }) {
  const {
    name,
    aliases: { production },
  } = model;
  const [cautions, setCautions] = useState([]);
  const shown = versions.find(({ version }) => version === Number(wanted ?? production)) ?? versions[0];
  // A model starts with its first version's description, which need not hold for the one in use.
  const isInherited = versions.some(({ description }) => description === model.description);
  const about =
    (isInherited && versions.find(({ version }) => version === production)?.description) || model.description;
  function change(verb, title, route, options) {
    const work = async () => (
      setCautions((await api(path`models/${name}/aliases/production` + route, options)).warnings),
      reload()
    );
    return (
      can("manage") &&
      html`<${Confirmed} verb=${verb} title=${title} work=${work}><p>Predictions and live patients that use it change at once.</p><//>`
    );
  }
  const cells = ({ version, aliases, created_at: made, retrospective, description, lineage }) => [
    html`<a href=${link("models", { name, version })} aria-current=${version === shown.version ? "true" : null}>Version ${version}</a>`,
    aliases.map((alias) => html`<span class="badge">${alias}</span>`),
    moment(made),
    html`${retrospective && html`<strong>Retrospective: not for a bedside. </strong>`}
      ${lineage.recalibration && `Version ${lineage.recalibration.version}, recalibrated. `}${description !== about && description}`,
    version === production
      ? versions.length > 1 &&
        change("Roll back", `Undo the last change to production of ${name}`, "/rollback", { method: "POST" })
      : change("Promote", `Make version ${version} of ${name} production`, "", { method: "PUT", json: { version } }),
  ];
  const followed = follow.find((one) => one.model === name);
  return html`<${Card} title=${name}>
      <p>${about}</p>
      <${Warnings} texts=${[...cautions, ...model.warnings]} />
      <${Table} headings=${["Version", "Aliases", "Made", "Notes", "Production"]} rows=${versions.map(cells)} keys=${versions.map(({ version }) => version)} />
      ${!can("manage") && html`<${Needs} right="manage" to="promote or roll back" />`}
    <//>
    ${
      shown &&
      html`<${Following} model=${model} versions=${versions} follow=${follow} reload=${reload} />
      <${LivePerformance} model=${model} followed=${followed} />
      ${can("evaluate") && html`<${Comparison} model=${model} versions=${versions} shown=${shown} reload=${reload} />`}
      <h2>Report of version ${shown.version}</h2>
      <${Report} ...${shown} />`
    }`;
}
