// The operator's rules, and the posts that each has hit.

import { badge, cell, element, find, row, update } from "./dom.js";
import { number } from "./format.js";
import { perSecond } from "./growth.js";
import { Panel } from "./panel.js";

const panel = new Panel("#rules");

const keyOf = ({ name, action, shadow }) => JSON.stringify([name, action, shadow]);
const hitsOf = (rule) => (answer) => answer.rules.find((one) => keyOf(one) === keyOf(rule))?.hits;

function ruleRow(rule, isOld) {
  const rate = isOld ? null : perSecond(hitsOf(rule));
  const profiles = rule.profiles.map((profile) => profile ?? "(default)").join(", ");
  return row(keyOf(rule), {},
    cell("about",
      element("span", { class: "badges" }, element("span", {}, rule.name), rule.shadow ? badge("quiet", "shadow") : badge("live", "live")),
      element("small", {}, `${rule.shadow ? `would ${rule.action}` : `${rule.action}s`} · profiles: ${profiles}`)),
    cell("number", number(rule.hits)),
    cell("number", rate === null ? "–" : number(rate)));
}

export function showRules(source) {
  panel.show(source, (data) => {
    find("#rules").hidden = !data?.rules.length;
    update(find("#rules tbody"), data?.rules.map((rule) => ruleRow(rule, source.isOld)));
  });
}
