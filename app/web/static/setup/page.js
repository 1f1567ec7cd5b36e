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
  feeds: ["Feeds", Feeds, "feeds"],
  codes: ["Codes", Codes, "feeds"],
  rules: ["Rules", Rules, "manage"],
  keys: ["Keys", Keys, "admin"],
  destinations: ["Destinations", Destinations, "admin"],
  audit: ["Audit trail", Audit, "admin"],
};

export const setUpTabs = () => Object.keys(TABS).filter((name) => can(TABS[name][2]));

export function SetUpPage({ parameters: { tab } }) {
  const offered = setUpTabs(),
    shown = offered.includes(tab) ? tab : offered[0];
  const tabs = offered.map((name) => [TABS[name][0], link("setup", { tab: name }), name === shown]);
  return html`<div class="title"><h1>Set-up</h1><${Tabs} label="Set-up" tabs=${tabs} /></div>
    <${TABS[shown][1]} />`;
}
