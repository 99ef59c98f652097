// The public API. Paths are relative, so the board also works behind a proxy's prefix.

const PATIENCE_MS = 10_000;

// Named in every request, since a stream counts as watched only while its page shows life.
let streamId = "";

export const newKey = () =>
  [...crypto.getRandomValues(new Uint32Array(4))].map((part) => part.toString(36)).join("-");
export const incidentPath = (id) => `incidents/${encodeURIComponent(id)}`;

/** `status` is 0 when there was no answer. `document` is the problem document. */
class Problem extends Error {
  constructor(status, document) {
    super(document.detail);
    this.status = status;
    this.document = document;
  }
}

export async function ask(method, path, body, key) {
  let response, answer;
  try {
    response = await fetch(`v1/${path}`, {
      method,
      headers: {
        "Mtnd-Stream": streamId,
        ...(body && { "Content-Type": "application/json" }),
        ...(key && { "Idempotency-Key": key }),
      },
      body: body && JSON.stringify(body),
      signal: AbortSignal.timeout(PATIENCE_MS),
    });
    answer = await response.json();
  } catch {
    throw new Problem(0, { detail: "the node did not answer" });
  }
  if (!response.ok) throw new Problem(response.status, answer);
  return answer;
}

export const get = (path) => ask("GET", path);
export const post = (path, body, key) => ask("POST", path, body, key);

/** For a request that may be refused for want of what it names. */
export async function getIfThere(path) {
  try {
    return await get(path);
  } catch (problem) {
    if (problem.status === 404) return null;
    throw problem;
  }
}

/**
 * Follow the event stream until it ends, goes silent or is aborted, and then throw.
 * EventSource hides the node's heartbeats, and so cannot tell a dead stream from a quiet one.
 */
export async function follow(after, abort, { silenceMs, onOpen, onEvents }) {
  let watchdog = setTimeout(() => abort.abort(), silenceMs);
  streamId = newKey();
  try {
    const response = await fetch(`v1/events?after=${after}`, {
      headers: { Accept: "text/event-stream", "Mtnd-Stream": streamId },
      signal: abort.signal,
    });
    if (!response.ok || !response.body) throw new Problem(response.status, await response.json());
    const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
    onOpen();
    for (let rest = ""; ; ) {
      const { value, done } = await reader.read();
      if (done) throw new Problem(0, { detail: "the stream ended" });
      clearTimeout(watchdog);
      watchdog = setTimeout(() => abort.abort(), silenceMs);
      const lines = (rest + value).split("\n");
      rest = lines.pop() ?? "";
      onEvents(lines.filter((l) => l.startsWith("data: ")).map((l) => JSON.parse(l.slice(6))));
    }
  } finally {
    streamId = "";
    clearTimeout(watchdog);
    abort.abort();
  }
}
