// The public API. Paths are relative, so the page works under any prefix.

export const credentials = { key: "" };

// The steps of a pointer that stand before the field itself.
const LEADS_TO_A_FIELD = /^(|\d+|jobs|market|history|strategies|target|constraints)$/;

/** A problem document. `field` is the request's field that it points at, such as max_weights or min_cash. */
export class Refusal extends Error {
  constructor({ detail, code, errors, attainable, remedies }) {
    super(detail);
    const pointer = errors?.[0]?.pointer ?? "";
    this.code = code;
    this.field = pointer.split("/").find((step) => !LEADS_TO_A_FIELD.test(step));
    this.attainable = attainable ?? {};
    this.remedies = remedies ?? [];
  }
}

export function refuse(detail) {
  throw new Refusal({ detail });
}

// A gateway refuses a much longer request line.
const LONGEST_QUERY = 7000;
const AS_JSON = { "Content-Type": "application/json" };
const AS_FILE = { "Content-Type": "application/octet-stream" };

export const urlOf = (path) => new URL(`v1/${path}`, document.baseURI).href;

async function send(path, body, headers, signal) {
  if (credentials.key) headers = { ...headers, Authorization: `Bearer ${credentials.key}` };
  let response;
  try {
    response = await fetch(urlOf(path), { method: "POST", body, headers, signal });
  } catch (error) {
    if (signal?.aborted) throw error;
    throw new Refusal({ detail: "The service could not be reached. Check that it is running, and try again." });
  }
  if (response.ok) return response;
  const problem = await response.json().catch(() => ({}));
  throw new Refusal({ detail: `The service answered with status ${response.status}.`, ...problem });
}

export async function estimates(files, options) {
  const path = `estimates?${new URLSearchParams(options)}`;
  if (files.length === 1) return (await send(path, files[0], AS_FILE)).json();
  const form = new FormData();
  files.forEach((file) => form.append("file", file));
  return (await send(path, form, {})).json();
}

/** The accounts in a positions file. Its symbols are respelt as `assets`, if a query can hold those. */
export async function holdings(file, options, assets) {
  const listable = assets.filter((name) => !name.includes(","));
  const query = new URLSearchParams({ ...options, assets: listable.join() });
  if (!listable.length || `${query}`.length > LONGEST_QUERY) query.delete("assets");
  return (await send(`holdings?${query}`, file, AS_FILE)).json();
}

export const rebalance = async (request) => (await send("rebalance", JSON.stringify(request), AS_JSON)).json();

/** Each job's reply, or its Refusal. */
export async function batch(market, jobs) {
  const response = await send("batch", JSON.stringify({ market, jobs }), AS_JSON);
  return (await response.json()).results.map(({ status, body }) => (status === 200 ? body : new Refusal(body)));
}

export async function backtest(request, onProgress, signal) {
  const headers = { ...AS_JSON, Accept: "application/x-ndjson" };
  const response = await send("backtests", JSON.stringify(request), headers, signal);
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  let rest = "";
  let last = {};
  for (let chunk = await reader.read(); !chunk.done; chunk = await reader.read()) {
    const lines = (rest + chunk.value).split("\n");
    rest = lines.pop();
    for (const line of lines) {
      last = JSON.parse(line);
      if (last.progress) onProgress(last.progress.done / last.progress.total);
    }
  }
  if (!last.strategies) throw new Refusal({ detail: "The backtest was cut short. Try again.", ...last });
  return last;
}
