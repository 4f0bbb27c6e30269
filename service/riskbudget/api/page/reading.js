// From the market's files and the reading options to `state.read`.

import { fail } from "./access.js";
import { changed } from "./allocation.js";
import { estimates } from "./api.js";
import { runBacktest, stopBacktest, suggestWindow } from "./backtest.js";
import { useMarket } from "./book.js";
import { $, button, element, report } from "./dom.js";
import { ended, without } from "./market.js";
import { withdrawOrders } from "./orders.js";
import { isPositionsFile, openPositions, respellPositions } from "./positions.js";
import { offers } from "./remedies.js";
import { serially, state } from "./state.js";
import { showAssets, showDoubts } from "./views.js";

const HISTORY_OPTIONS = ["periods_per_year", "estimator", "missing", "date_order", "resample"];
// These say what the user wants, where the other options say how one file is written.
const LASTING_OPTIONS = ["kind", "estimator", "missing"];
// In bytes. A larger file that is refused as a market is not sent again, to see if it is a broker's.
const LARGEST_LIKELY_POSITIONS = 1_000_000;
let opened = [];
// The files and options that were last read, to go back to.
let lastRead = null;
// The assets that the allocation's table has rows for, as JSON.
let listed = "";

const option = (name) => $("reading").elements[name];

export const hasFiles = () => opened.length > 0;

export function openFiles(files) {
  if (!files.length) return;
  const names = (list) => list.map(({ name }) => name).join();
  if (hasFiles() && !opened[0].isExample && names(opened) !== names(files)) {
    const kept = LASTING_OPTIONS.map((name) => [name, option(name).value]);
    $("reading").reset();
    for (const [name, value] of kept) option(name).value = value;
  }
  opened = files;
  readMarket();
}

function choose({ field, value }) {
  option(field).value = value;
  readMarket();
}

/** Has the service read the opened files, and starts everything afresh from its estimates. */
export const readMarket = serially(async () => {
  const files = opened;
  const name = files.length > 1 ? `${files.length} files` : files[0].name;
  const options = Object.fromEntries([...new FormData($("reading"))].filter(([, value]) => value));
  if (options.kind === "covariance") HISTORY_OPTIONS.forEach((each) => delete options[each]);
  else options.include_history = true;
  suspend();
  let read;
  try {
    read = { ...(await estimates(files, options)), options };
  } catch (error) {
    showRefusal(name, error);
    if (error.code === "invalid_input") offerAsPositions(files, error);
    return;
  }
  if (files !== opened) return;
  lastRead = { files, choices: new FormData($("reading")) };
  $("source").textContent = name;
  document.body.classList.remove("unread");
  report("market");
  await use(read);
  if (read.history && state.read) {
    suggestWindow(read);
    if (files[0].isExample) await runBacktest();
  }
});

/** While a file is being read, or has been refused, nothing is made from the one before it. */
function suspend() {
  stopBacktest();
  state.read = null;
  state.edits++;
  $("download").disabled = $("run").disabled = true;
  withdrawOrders();
}

function showRefusal(name, error) {
  document.body.classList.add("unread");
  $("notes").replaceChildren();
  const isUndated = error.field === "periods_per_year";
  const cause = isUndated ? "No dates say how long a row is. Choose that here, or under “One row is”." : error.message;
  fail("market", { code: error.code, message: `${name} could not be read. ${cause}`, offers: offers(error, choose) });
}

/** A broker's file that is dropped anywhere but on the orders arrives here. */
async function offerAsPositions(files, refusal) {
  const [file] = files;
  if (!lastRead || files.length > 1 || file.size > LARGEST_LIKELY_POSITIONS) return;
  const isBrokers = await isPositionsFile(file);
  if (!isBrokers || files !== opened || state.read) return;
  const move = () => {
    for (const [name, value] of lastRead.choices) option(name).value = value;
    opened = lastRead.files;
    readMarket();
    openPositions(file);
  };
  const message = `${file.name} seems to hold an account's positions.`;
  report("market", { message, offers: [button("Use it for the orders", move)] });
  $("notes").replaceChildren(element("li", {}, `As a market, it was refused. ${refusal.message}`));
}

/** `leftOut` are assets that the user took out of what was read. */
function use(read, leftOut = []) {
  state.read = read;
  useMarket(read);
  if (JSON.stringify(read.assets) !== listed) {
    listed = JSON.stringify(read.assets);
    showAssets(read.assets);
    respellPositions();
  }
  const span = read.history ? `, ${read.history.returns.length} returns, ${read.diagnostics.periods_per_year} a year` : "";
  $("extent").textContent = `${read.assets.length} assets${span}`;
  $("run").disabled = !read.history;
  document.body.classList.toggle("own-period", !read.history);
  const gone = ended(read);
  showDoubts(read, gone, (warning) => offers(warning, choose));
  if (leftOut.length) $("doubt").textContent = `Left out: ${leftOut.join(", ")}.`;
  if (gone.length && gone.length < read.assets.length) {
    const leave = button("Leave out what has ended", () => use(without(read, gone), gone));
    $("ended").replaceChildren(`Ended, yet still given a weight: ${gone.join(", ")}.`, leave);
  } else {
    $("ended").replaceChildren();
  }
  return changed();
}
