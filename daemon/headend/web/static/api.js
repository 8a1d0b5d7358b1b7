// Requests to the daemon.

const REQUEST_TIMEOUT = 60_000;
const LONGEST_PAUSE = 10_000;

// Relative to the page, for a reverse proxy, and without any login that its address may hold.
export const address = (path) => new URL(`api/${path}`, location.origin + location.pathname);
export const sessionAddress = () => address(top === self ? "../session" : "../session?framed");
export const devicePath = (id) => `devices/${encodeURIComponent(id)}`;

const send = (path, options) => fetch(address(path), { ...options, signal: AbortSignal.timeout(REQUEST_TIMEOUT) });
const isJson = (response) => response.headers.get("Content-Type") === "application/json";

/** Our own refusals are plain text, and name the key to change. A proxy's are whole pages. */
async function causeOf(response) {
  const isText = response.headers.get("Content-Type")?.startsWith("text/plain");
  return (isText && (await response.text()).trim()) || `${response.status} ${response.statusText}`;
}

async function request(path, options) {
  const response = await send(path, options);
  if (isJson(response)) return response.json();
  return { status: "error", error: `The request was refused: ${await causeOf(response)}` };
}

/** An EventSource does not tell why it was refused, so this asks again. A proxy's 5xx only means "no daemon". */
export async function streamRefusal() {
  const response = await send("stream");
  if (isJson(response)) return { refusal: (await response.json()).error };
  if (!response.ok && response.status < 500) {
    return { refusal: await causeOf(response), isSignedOut: response.status === 401 };
  }
  await response.body?.cancel();
  return {};
}

export async function get(path) {
  const answer = await request(path).catch(() => ({ status: "error", error: "The daemon does not answer." }));
  if (answer.status === "error") throw new Error(answer.error);
  return answer;
}

/** Always resolves to a result. Without an `id` it goes to the site. A login's user name takes the place of `by`. */
export function command(id, path, values) {
  const body = JSON.stringify({ ...values, by: values.by ?? "dashboard" });
  return request(id ? `${devicePath(id)}/${path}` : path, {
    method: "POST",
    headers: { "Content-Type": "application/json" },
    body,
  }).catch(() => ({ status: "error", error: "The daemon did not answer. The command may or may not have run." }));
}

/**
 * Runs `work` when asked, but one at a time and `pause` ms apart, or further if the daemon is slow.
 * Whatever is asked meanwhile makes one more run.
 */
export function throttled(work, pause) {
  let [isBusy, isWanted] = [false, false];
  return async function ask() {
    isWanted = true;
    if (isBusy) return;
    [isBusy, isWanted] = [true, false];
    const began = performance.now();
    try {
      await work();
    } finally {
      setTimeout(
        () => {
          isBusy = false;
          if (isWanted) ask();
        },
        Math.max(pause, Math.min(LONGEST_PAUSE, 5 * (performance.now() - began))),
      );
    }
  };
}
