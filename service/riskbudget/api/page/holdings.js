// A two-column file of names and quantities. What could be misread is refused.

import { refuse } from "./api.js";

const SPELLINGS = {
  point: /^[+-]?(\d+|[1-9]\d{0,2}([, '’]\d{3})+)(\.\d+)?$/,
  comma: /^[+-]?(\d+|[1-9]\d{0,2}([. '’]\d{3})+)(,\d+)?$/,
};
const NOT_QUANTITIES = /weight|value|amount|price|close|cost|percent|budget|\blots\b|[%$€£]|\b(usd|eur|gbp)\b/i;

function decoded(buffer) {
  const encoding = { "255,254": "utf-16le", "254,255": "utf-16be" }[new Uint8Array(buffer).slice(0, 2).join()] ?? "utf-8";
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(buffer);
  } catch {
    return new TextDecoder("windows-1252").decode(buffer); // If that is wrong, the names will not match.
  }
}

function cellsOf(line, delimiter) {
  const cell = new RegExp(`(?:^|[${delimiter}])(?: *"((?:[^"]|"")*)" *(?=[${delimiter}]|$)|([^${delimiter}]*))`, "g");
  const cells = [...line.matchAll(cell)].map(([, quoted, plain]) => (quoted?.replaceAll('""', '"') ?? plain).trim());
  while (cells.length > 2 && !cells.at(-1)) cells.pop();
  return cells;
}

/** The rows that hold anything, under the first delimiter that gives each of them two cells. */
function table(text) {
  const lines = text.split(/\r\n?|\n/).map((line, at) => ({ line, row: at + 1 }));
  const filled = lines.filter(({ line }) => /[^\s,;]/.test(line) && !/^sep=.$/.test(line));
  for (const delimiter of "\t;|,") {
    const rows = filled.map(({ line, row }) => ({ row, cells: cellsOf(line, delimiter) }));
    if (rows.length && rows.every(({ cells }) => cells.length === 2)) return rows;
  }
  return refuse("Every row needs two cells, a name and a quantity. Save just those as CSV, with quotes round numbers that hold commas.");
}

function figure(text, mark) {
  const plain = text.replace(/\s/g, " ").replace("−", "-").replace(/^\((.*)\)$/, "-$1");
  if (!SPELLINGS[mark].test(plain)) return NaN;
  return Number(plain.replace(mark === "point" ? /[, '’]/g : /[. '’]/g, "").replace(",", "."));
}

/** One decimal mark must fit every row, and no other may fit with another meaning. */
function quantities(rows, marks) {
  const readings = marks.map((mark) => rows.map(({ cells }) => figure(cells[1], mark)));
  const [first, rival] = readings.filter((reading) => reading.every(Number.isFinite));
  const place = (at) => `In row ${rows[at].row}, '${rows[at].cells[1]}'`;
  if (!first) {
    const at = Math.max(...readings.map((reading) => reading.findIndex((value) => !Number.isFinite(value))));
    refuse(`${place(at)} is not a quantity, or has another decimal mark than the rest. Correct it.`);
  }
  const at = rival?.findIndex((value, row) => value !== first[row]) ?? -1;
  if (at >= 0) refuse(`${place(at)} may be ${first[at]} or ${rival[at]}. Set decimal=point or decimal=comma.`);
  return first;
}

/** A Map from asset to quantity. */
export function readHoldings(buffer, assets, decimal) {
  const rows = table(decoded(buffer).normalize());
  const [name, heading] = rows[0].cells;
  if (!assets.includes(name) && /\p{L}|%/u.test(heading) && !/^\W*\d|^#?n\/?a$/i.test(heading)) {
    if (NOT_QUANTITIES.test(heading)) refuse(`The column is headed '${heading}', but holdings are numbers of units. If these are, head it Quantity.`);
    rows.shift();
  }
  const seen = new Set();
  for (const { row, cells } of rows) {
    if (!assets.includes(cells[0])) refuse(`In row ${row}, '${cells[0]}' is not among the assets. Correct the name, add its prices, or remove the row.`);
    if (seen.has(cells[0])) refuse(`In row ${row}, '${cells[0]}' appears again. Keep one row for each asset.`);
    seen.add(cells[0]);
  }
  const values = quantities(rows, decimal ? [decimal] : Object.keys(SPELLINGS));
  return new Map(rows.map(({ cells }, at) => [cells[0], values[at]]));
}
