// The registry: versions and aliases, what follows the ward, comparisons, and each version's report.
import { api, list, path, post, put } from "../shared/api.js";
import { moment } from "../shared/format.js";
import { useLoad } from "../shared/hooks.js";
import { allWorded } from "../shared/notices.js";
import { can } from "../shared/rights.js";
import { html, useState } from "../shared/ui.js";
import { badge, Card, Confirmed, link, Loaded, Needs, Quiet, Table, Tabs, Warnings } from "../shared/widgets.js";
import { Comparison } from "./comparison.js";
import { Following } from "./following.js";
import { LivePerformance } from "./performance.js";
import { Report } from "./report.js";

export function ModelsPage({ parameters }) {
  const registry = useLoad(async (signal) => {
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
  const { models = [], model } = registry.data ?? {};
  const tabs = models.map(({ name }) => [name, link("models", { name }), name === model.name]);
  const show = (data) =>
    model
      ? html`<${Model} ...${data} wanted=${parameters.version} reload=${registry.reload} />`
      : html`<${Quiet}>There is no model yet. Train one.<//>`;
  return html`<div class="title"><h1>Models</h1><${Tabs} label="Models" tabs=${tabs} /></div>
    <${Loaded} from=${registry}>${show}<//>`;
}

function Model({ model, versions, follow, wanted, reload }) {
  const { name } = model;
  const { production } = model.aliases;
  const [cautions, setCautions] = useState([]);
  const shown = versions.find(({ version }) => version === Number(wanted ?? production)) ?? versions[0];
  // A model starts with its first version's description, which need not hold for the one in use.
  const isInherited = versions.some(({ description }) => description === model.description);
  const about =
    (isInherited && versions.find(({ version }) => version === production)?.description) || model.description;
  const route = path`models/${name}/aliases/production`;
  function change(verb, title, send) {
    async function work() {
      setCautions((await send()).notices);
      reload();
    }
    return (
      can("manage") &&
      html`<${Confirmed} verb=${verb} title=${title} work=${work}>
        <p>Predictions and live patients that use it change at once.</p>
      <//>`
    );
  }
  const cells = ({ version, aliases, created_at: made, retrospective, description, lineage }) => [
    html`<a href=${link("models", { name, version })} aria-current=${version === shown.version ? "true" : null}>
      Version ${version}
    </a>`,
    aliases.map(badge),
    moment(made),
    html`${retrospective && html`<strong>Retrospective: not for a bedside. </strong>`}
      ${lineage.recalibration && `Version ${lineage.recalibration.version}, recalibrated. `}
      ${description !== about && description}`,
    version === production
      ? versions.length > 1 &&
        change("Roll back", `Undo the last change to production of ${name}`, () => post(`${route}/rollback`))
      : change("Promote", `Make version ${version} of ${name} production`, () => put(route, { version })),
  ];
  const followed = follow.find((one) => one.model === name);
  return html`<${Card} title=${name}>
      <p>${about}</p>
      <${Warnings} texts=${allWorded([...cautions, ...model.notices])} />
      <${Table}
        headings=${["Version", "Aliases", "Made", "Notes", "Production"]}
        rows=${versions}
        cells=${cells}
        keyOf=${({ version }) => version}
      />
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
