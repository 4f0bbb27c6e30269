// A service that needs an API key asks for it wherever it first refuses.

import { credentials } from "./api.js";
import { $, report } from "./dom.js";

/** Shows a section's error, or asks for a key if that is what was lacking. */
export function fail(section, error) {
  if (error.code !== "unauthorized") return report(section, error);
  $("access").hidden = false;
  $("key").focus();
  const message = credentials.key ? "That API key was not accepted." : "This service needs an API key. Enter it under Access.";
  report(section, { message });
}
