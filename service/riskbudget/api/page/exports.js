// The request as a command, and the weights as a file. In both, an asset's name stays text.

import { credentials, urlOf } from "./api.js";
import { element } from "./dom.js";

/** A quoted here-document passes the JSON on untouched, whatever the names hold and however long it is. */
export function curlCommand(method, request) {
  const url = urlOf(`allocations/${method}`).replaceAll("'", "%27");
  const key = credentials.key ? ` -H "Authorization: Bearer $RISKBUDGET_API_KEY"` : "";
  return `curl '${url}' -H 'Content-Type: application/json'${key} --data-binary @- <<'JSON'\n${JSON.stringify(request)}\nJSON\n`;
}

export function downloadWeights({ assets, weights, risk }) {
  // A spreadsheet would run a name that starts like a formula.
  const text = (name) => `"${(/^\s*[=+\-@]/.test(name) ? `'${name}` : name).replaceAll('"', '""')}"`;
  const rows = assets.map((name, at) => [text(name), weights[at], risk.relative?.[at] ?? ""].join());
  const file = new Blob(["\ufeff", ["asset,weight,risk_share", ...rows, ""].join("\r\n")], { type: "text/csv" });
  const link = element("a", { href: URL.createObjectURL(file), download: "weights.csv" });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 1000);
}
