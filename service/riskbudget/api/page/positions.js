// From a positions file, which the service reads, to one of its accounts in the book.

import { holdings } from "./api.js";
import { forgetInstructions, marketAssets, setObstacle, useHoldings } from "./book.js";
import { $, element, touch } from "./dom.js";
import { offers } from "./remedies.js";

// The file and its reading options, until a holding is typed over it. It gains `accounts` once it is read.
let source = null;
// The account that was last put in the book, and the cash that its file gave.
let shown = null;

export function openPositions(file) {
  $("orders").open = true;
  if (file) read({ file, options: {} });
}

/** The service spells symbols as the market does, so other assets call for another reading. */
export function respellPositions() {
  if (source) read(source);
}

/** Nothing where the file names no account, or the holdings were typed. */
export const chosenAccountId = () => (source ? shown?.id : null);

/** Whether a file that was refused as a market is a broker's. Cash or prices beside the quantities make that sure. */
export async function isPositionsFile(file) {
  const { accounts } = await holdings(file, {}, []).catch(() => ({ accounts: [] }));
  return accounts.some(({ cash, prices }) => cash != null || Object.keys(prices ?? {}).length > 0);
}

/** Once a holding is typed, the table counts and no longer the file. */
export function typedOver() {
  source = null;
  setObstacle(null);
  describe("Holdings, as typed");
}

function describe(title, notes = [], accounts = []) {
  $("held-source").textContent = title;
  $("held-notes").replaceChildren(...notes);
  const choices = accounts.map(({ id }) => element("option", { selected: id === shown?.id }, id ?? "Unnamed"));
  $("account-choice").replaceChildren(...choices);
  $("account-choice").parentElement.hidden = accounts.length < 2;
  $("account-choice").disabled = false;
}

async function read({ file, options }) {
  const reading = { file, options };
  source = reading;
  setObstacle({ isPassing: true }); // No orders meanwhile, and nothing to report.
  $("account-choice").disabled = true;
  touch($("account"));
  const choose = ({ field, value }) => read({ file, options: { ...options, [field]: value } });
  try {
    const { accounts, warnings } = await holdings(file, options, marketAssets());
    if (source !== reading) return;
    reading.accounts = accounts;
    describe(file.name, warnings.map((warning) => element("li", {}, warning.detail, ...offers(warning, choose))), accounts);
    useChosenAccount();
  } catch (error) {
    if (source !== reading) return;
    describe("Holdings");
    useHoldings({}, {});
    setObstacle({ code: error.code, message: `${file.name} was not read. ${error.message}`, offers: offers(error, choose) });
  }
  touch($("account"));
}

export function useChosenAccount() {
  const { file, accounts } = source;
  const { id, holdings: quantities, prices, cash, weights } = accounts[$("account-choice").selectedIndex];
  const label = id ?? file.name;
  if (shown && shown.label !== label) forgetInstructions();
  // Cash that was typed stands until the file says something new.
  const isRepeat = shown?.label === label && shown.cash === cash;
  if (!isRepeat && (cash != null || shown?.cash != null)) $("cash").value = cash ?? "";
  shown = { id, label, cash };
  useHoldings(quantities, prices);
  const count = Object.keys(quantities ?? {}).length;
  $("held-source").textContent = `${file.name}: ${count} held`;
  const hasOnlyWeights = !count && Object.keys(weights ?? {}).length > 0;
  setObstacle(hasOnlyWeights ? { message: `${file.name} gives weights, and orders need the quantities that are held.` } : null);
}
