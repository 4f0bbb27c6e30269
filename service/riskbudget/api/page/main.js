// Ties each control to its part of the page, and opens the example.

import { changed, refresh } from "./allocation.js";
import { credentials } from "./api.js";
import { runBacktest } from "./backtest.js";
import { showLotSize } from "./book.js";
import { $, element } from "./dom.js";
import { downloadWeights } from "./exports.js";
import { MEASURES, METHODS } from "./methods.js";
import { openPositions, respellPositions, typedOver, useChosenAccount } from "./positions.js";
import { hasFiles, openFiles, readMarket } from "./reading.js";
import { state } from "./state.js";

function on(target, type, action) {
  target.addEventListener(type, (event) => {
    if (type !== "input" && type !== "change") event.preventDefault();
    action(event);
  });
}

for (const [id, choices] of Object.entries({ method: METHODS, measure: MEASURES })) {
  $(id).append(...Object.entries(choices).map(([value, { title }]) => element("option", { value }, title)));
}
on($("choices"), "input", changed);
on($("choices"), "submit", changed);
on($("assets"), "input", changed);
on($("target"), "input", () => {
  if (!METHODS[$("method").value].takes.includes("min_return")) $("method").value = "rbmv";
  changed();
});
on($("reading"), "change", readMarket);
on($("reading"), "submit", readMarket);
on($("schedule"), "submit", runBacktest);
on($("file"), "change", ({ target }) => {
  openFiles([...target.files]);
  target.value = ""; // So that choosing the same file again, once corrected, reads it again.
});
on($("holdings"), "change", ({ target }) => {
  openPositions(target.files[0]);
  target.value = "";
});
on($("account-choice"), "input", useChosenAccount);
on($("lot"), "input", showLotSize);
on($("account"), "input", ({ target }) => {
  if (target.matches(".held")) typedOver();
  refresh();
});
on($("account"), "submit", refresh);
on(document, "dragover", () => document.body.classList.add("dragging"));
on(document, "dragleave", () => document.body.classList.remove("dragging"));
on(document, "drop", ({ dataTransfer, target }) => {
  document.body.classList.remove("dragging");
  if (target.closest?.("#orders")) openPositions(dataTransfer.files[0]);
  else openFiles([...dataTransfer.files]);
});
on($("access"), "submit", () => {
  credentials.key = $("key").value.trim();
  readMarket();
  respellPositions();
});
on($("download"), "click", () => downloadWeights(state.allocation));
on($("copy"), "click", () => {
  // Over plain HTTP there is no clipboard, and the selection is left for the keyboard.
  getSelection().selectAllChildren($("curl"));
  navigator.clipboard?.writeText($("curl").textContent).catch(() => {});
});

changed();
const example = await (await fetch("page/example.csv")).blob();
if (!hasFiles()) openFiles([Object.assign(new File([example], "Synthetic example"), { isExample: true })]);
