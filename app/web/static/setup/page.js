// For whoever connects the feeds and runs the service.
import { can } from "../shared/rights.js";
import { html } from "../shared/ui.js";
import { link, Tabs } from "../shared/widgets.js";
import { Audit } from "./audit.js";
import { Codes } from "./codes.js";
import { Destinations } from "./destinations.js";
import { Feeds } from "./feeds.js";
import { Keys } from "./keys.js";
import { Rules } from "./rules.js";

const TABS = {
  feeds: { title: "Feeds", Tab: Feeds, right: "feeds" },
  codes: { title: "Codes", Tab: Codes, right: "feeds" },
  rules: { title: "Rules", Tab: Rules, right: "manage" },
  keys: { title: "Keys", Tab: Keys, right: "admin" },
  destinations: { title: "Destinations", Tab: Destinations, right: "admin" },
  audit: { title: "Audit trail", Tab: Audit, right: "admin" },
};

export const setUpTabs = () => Object.keys(TABS).filter((name) => can(TABS[name].right));

export function SetUpPage({ parameters: { tab } }) {
  const offered = setUpTabs(),
    shown = offered.includes(tab) ? tab : offered[0];
  const tabs = offered.map((name) => [TABS[name].title, link("setup", { tab: name }), name === shown]);
  return html`<div class="title"><h1>Set-up</h1><${Tabs} label="Set-up" tabs=${tabs} /></div>
    <${TABS[shown].Tab} />`;
}
