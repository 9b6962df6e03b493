// The HTTP API. Addresses are relative, so the console works behind a proxy at any path.

const PATIENCE = 8000;

export class Refused extends Error {
  /** A status of 0 is no answer at all. */
  constructor(status, detail) {
    super(detail);
    this.status = status;
  }

  get isOutage() {
    return this.status === 0 || this.status >= 502;
  }
}

export const session = {
  caller: null,
  may: (scope) => session.caller.may.includes(scope),

  // The key goes when the tab is closed. The name is no secret, and stays.
  get key() {
    return sessionStorage.getItem("tickwatch.key") ?? "";
  },
  set key(key) {
    sessionStorage.setItem("tickwatch.key", key);
    session.caller = null;
  },
  get name() {
    return localStorage.getItem("tickwatch.name") ?? "";
  },
  set name(name) {
    localStorage.setItem("tickwatch.name", name);
  },
};

/** A path, with each value in it escaped: path`events/${id}`. */
export const path = (parts, ...values) => String.raw(parts, ...values.map(encodeURIComponent));

export function get(where, query = {}) {
  const pairs = Object.entries(query).flatMap(([name, given]) =>
    [given].flat().flatMap((value) => (value || value === 0 ? [[name, value]] : [])),
  );
  return call("GET", `${where}?${new URLSearchParams(pairs)}`, undefined, PATIENCE);
}

/** For a part that a page can do without. */
export const attempt = (request) =>
  request.catch((error) => {
    if (error.isOutage || error.status === 401) throw error;
    return { missing: error.message };
  });

export const post = (where, said = {}) =>
  call("POST", where, JSON.stringify({ author: session.name || null, ...said }));

export const patch = (where, changes) => call("PATCH", where, JSON.stringify(changes));

export async function call(method, where, body, patience = 15 * PATIENCE) {
  const headers = session.key ? { Authorization: `Bearer ${encodeURI(session.key)}` } : {};
  let response, text;
  try {
    const signal = AbortSignal.timeout(patience);
    response = await fetch(`v1/${where}`, { method, headers, body, signal, cache: "no-store" });
    text = await response.text();
  } catch {
    throw new Refused(0, "the service does not answer");
  }
  const content = /json/.test(response.headers.get("Content-Type")) && text && JSON.parse(text);
  if (response.ok) return content;
  throw new Refused(response.status, content?.detail ?? `the answer was ${response.status}`);
}
