// The request as a command, and the weights and the orders as files. In each, an asset's name stays text.

import { credentials, urlOf } from "./api.js";
import { element } from "./dom.js";

/** A quoted here-document passes the JSON on untouched, whatever the names hold and however long it is. */
export function curlCommand(path, request) {
  const url = urlOf(path).replaceAll("'", "%27");
  const key = credentials.key ? ` -H "Authorization: Bearer $RISKBUDGET_API_KEY"` : "";
  return `curl '${url}' -H 'Content-Type: application/json'${key} --data-binary @- <<'JSON'\n${JSON.stringify(request)}\nJSON\n`;
}

// A spreadsheet would run a name that starts like a formula.
const text = (name) => `"${(/^\s*[=+\-@]/.test(name) ? `'${name}` : name).replaceAll('"', '""')}"`;

function download(name, header, rows) {
  const file = new Blob(["\ufeff", [header, ...rows.map((cells) => cells.join()), ""].join("\r\n")], { type: "text/csv" });
  const link = element("a", { href: URL.createObjectURL(file), download: name });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 1000);
}

export function downloadWeights({ assets, weights, risk }) {
  download("weights.csv", "asset,weight,risk_share", assets.map((name, at) => [text(name), weights[at], risk.relative?.[at] ?? ""]));
}

/** The file is named for its account, so that the lists of several cannot be mixed up. */
export function downloadOrders({ orders }, prices, accountId) {
  const rows = orders.map(({ asset, side, quantity, value }) => [text(asset), side, quantity, prices[asset], +value.toPrecision(15)]);
  const name = accountId == null ? "orders" : `orders-${accountId.replace(/[^\p{L}\p{N}]+/gu, "-")}`;
  download(`${name}.csv`, "asset,side,quantity,price,value", rows);
}
