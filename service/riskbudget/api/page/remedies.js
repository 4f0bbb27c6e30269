// The `remedies` of a refusal or a warning, as buttons.

import { button } from "./dom.js";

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

const wordsFor = ({ field, value }) => WORDS.get(`${field}=${value}`) ?? `Use ${field.replaceAll("_", " ")} ${value}`;

/** `choose` is given the remedy whose button was pressed. */
export const offers = ({ remedies = [] }, choose) => remedies.map((remedy) => button(wordsFor(remedy), () => choose(remedy)));
