// Requests to the server. Their addresses are relative, so each carries the page's token.

/** The server refused a request, and its message says why. */
export class Refusal extends Error {
  constructor(message, status) {
    super(message);
    this.isStale = status === 409;
  }
}

/** The server is gone, or another has taken its port. */
export class Unreachable extends Error {}

async function request(address, options) {
  let response, answer;
  try {
    response = await fetch(address, options);
    answer = await response.json();
  } catch {
    throw new Unreachable();
  }
  if (response.status === 403) throw new Unreachable();
  if (!response.ok) throw new Refusal(answer.error, response.status);
  return answer;
}

export function get(name, query = {}) {
  const pairs = Object.entries(query).flatMap(([key, values]) =>
    [values ?? []].flat().map((value) => [key, value]),
  );
  return request(`api/${name}?${new URLSearchParams(pairs)}`);
}

export function post(name, body = {}) {
  const headers = { "Content-Type": "application/json" };
  return request(`api/${name}`, { method: "POST", headers, body: JSON.stringify(body) });
}

/** Fetch the samples `[start, stop)` of some leads, with the marks that reach into them. */
export async function getWindow(start, stop, leads, level) {
  const answer = await get("window", { start, stop, lead: leads, level });
  answer.trace.values = answer.trace.values.map((text) => {
    const characters = atob(text);
    const bytes = new Uint8Array(characters.length);
    for (let i = 0; i < bytes.length; i++) bytes[i] = characters.charCodeAt(i);
    return new Float32Array(bytes.buffer);
  });
  return answer;
}
