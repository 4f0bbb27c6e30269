// The reading options that a refusal or a warning recommends, as buttons.

import { element } from "./dom.js";

const WORDS = new Map(Object.entries({
  "missing=available": "Use all the data there is",
  "missing=drop_rows": "Drop incomplete rows",
  "decimal=point": "1,234.5: decimal point",
  "decimal=comma": "1.234,5: decimal comma",
  "date_order=dmy": "Day first",
  "date_order=mdy": "Month first",
  "date_order=ymd": "Year first",
  "resample=week": "Resample to weeks",
  "resample=month": "Resample to months",
  "unit=percent": "They are percent",
  "kind=prices": "They are prices",
  "kind=returns": "They are returns",
  "periods_per_year=252": "A row is a weekday",
  "periods_per_year=52": "A row is a week",
  "periods_per_year=12": "A row is a month",
  "row_labels=true": "It labels the rows",
  "row_labels=false": "It is an asset",
  "estimator=ledoit_wolf": "Use Ledoit-Wolf",
  "estimator=constant_correlation": "Use constant correlation",
}));
// Remedies that the service gives in prose.
const PHRASES = [
  [/missing to available/, "missing", ["available", "drop_rows"]],
  [/send them as returns/, "kind", ["returns"]],
  [/send them as prices/, "kind", ["prices"]],
  [/set resample\./, "resample", ["week", "month"]],
  [/periods_per_year as a number|Give it as a number/, "periods_per_year", ["252", "52", "12"]],
  [/[Ss]et row_labels(?!=)/, "row_labels", ["true", "false"]],
  [/estimator ledoit_wolf/, "estimator", ["ledoit_wolf"]],
  [/estimator constant_correlation/, "estimator", ["constant_correlation"]],
  [/such as encoding=/, "encoding", ["cp1250", "cp1251", "cp932"]],
];
// Remedies whose values are the names that the message lists.
const LISTS = [
  [/holds numbers: (.*)\. Set sheet/, "sheet"],
  [/(?:has the fields|the values|The columns) (.*?)(?:, and none|\. | move together).*Set field/, "field"],
  [/has no field .*, only (.*)\. Correct field/, "field"],
];
const SETTING = /\b(missing|decimal|date_order|resample|unit|kind|table|row_labels|header_row|encoding)=(\w+)/g;
const QUOTED = /(?<!\w)(['"])((?:\\.|(?!\1).)*)\1/g;

/** Each remedy is a list of [option, value], to be set together. A caller's own text never counts as advice. */
function remedies(detail) {
  const prose = detail.replace(QUOTED, "''");
  const settings = [...prose.matchAll(SETTING)].map(([, option, value]) => [option, value]);
  if (/=\w+ and \w+=/.test(prose)) return [settings];
  for (const [phrase, option, values] of PHRASES) {
    if (phrase.test(prose)) settings.push(...values.map((value) => [option, value]));
  }
  for (const [list, option] of LISTS) {
    for (const [, , name] of detail.match(list)?.[1].matchAll(QUOTED) ?? []) settings.push([option, name]);
  }
  return [...new Map(settings.map((setting) => [setting.join("="), [setting]])).values()];
}

export const button = (words, onclick) => element("button", { type: "button", className: "offer", onclick }, words);

export function offers(detail, choose) {
  const words = ([option, value]) => WORDS.get(`${option}=${value}`) ?? `Use ${option.replace("_", " ")} ${value}`;
  return remedies(detail).map((settings) => button(settings.map(words).join(" + "), () => choose(settings)));
}
