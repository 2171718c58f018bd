// Asks the server for its documents, for as long as it takes, and only while the tab is visible.

const PATIENCE_MS = 10_000;
const RETRY_MS = 1000;

let edition;

const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

async function get(name) {
  const response = await fetch(`${name}.json`, { signal: AbortSignal.timeout(PATIENCE_MS) });
  if (!response.ok) throw new Error(await response.text());
  const answering = response.headers.get("Orbitmix-Edition");
  if (answering !== (edition ??= answering)) {
    location.reload(); // The server has restarted, so names and settings may be others.
    throw new Error("another server answers");
  }
  return response.json();
}

export async function obtain(name, failed = () => {}) {
  for (;;) {
    try {
      if (!document.hidden) return await get(name);
    } catch {
      failed();
    }
    await sleep(RETRY_MS);
  }
}

export async function poll(name, everyMs, take, failed) {
  for (;;) {
    await obtain(name, failed).then(take).catch(reportError);
    await sleep(everyMs);
  }
}
