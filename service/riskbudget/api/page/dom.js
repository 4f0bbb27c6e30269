// Elements are built from text nodes, never from markup, so an asset's name cannot become code.

export const $ = (id) => document.getElementById(id);

export function element(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

/** A button that takes up something which the page has offered. */
export const button = (words, onclick) => element("button", { type: "button", className: "offer", onclick }, words);

const minus = (text) => (/^-[0.]*$/.test(text) ? text.slice(1) : text.replace("-", "−"));
export const fixed = (value, digits = 2) => (value == null ? "–" : minus(value.toFixed(digits)));
export const percent = (value, digits = 1) => (value == null ? "–" : `${fixed(100 * value, digits)}%`);

export const amount = (value, least = 2, most = least) =>
  minus(value.toLocaleString("en-US", { minimumFractionDigits: least, maximumFractionDigits: most }));

export const row = (tag, cells) => element("tr", {}, ...cells.map((cell) => element(tag, {}, cell)));

/** A control's number, if it has one. */
export const number = (id) => ($(id).value === "" ? undefined : $(id).valueAsNumber);

/** Tells the page that a control was changed for the user, as if by the user. */
export const touch = (control) => control.dispatchEvent(new Event("input", { bubbles: true }));

/** A control that is in percent. */
export const fraction = (id) => ($(id).value === "" ? undefined : $(id).valueAsNumber / 100);

/** Shows a section's error and its `offers`, or clears it. What the section showed before is dimmed, as it no longer holds. */
export function report(section, error) {
  $(section).querySelector(".error").replaceChildren(...(error ? [element("span", {}, error.message), ...(error.offers ?? [])] : []));
  $(section).classList.toggle("stale", Boolean(error));
}
