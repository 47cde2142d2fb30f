// Requests to the server, and the token that they carry.

const tokenKey = 'talkburst.token';
const patience = 4000;

export class Refusal extends Error {
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

export const hasToken = () => sessionStorage.getItem(tokenKey) !== null;

export const setToken = token => sessionStorage.setItem(tokenKey, token);

// takeTokenFromAddress keeps a #token=... out of the address bar, and says whether there was one.
export function takeTokenFromAddress() {
  const given = /^#token=(.+)$/.exec(location.hash)?.[1];
  if (!given) return false;
  history.replaceState(null, '', location.pathname + location.search);
  try {
    setToken(decodeURIComponent(given));
  } catch {
    setToken(given); // its percent sign is no escape
  }
  return true;
}

// path is a template tag that escapes each value.
export const path = (parts, ...values) => String.raw(parts, ...values.map(encodeURIComponent));

async function send(method, route, body, signal) {
  const headers = {};
  // A header is a string of bytes.
  if (hasToken()) headers.Authorization = `Bearer ${String.fromCharCode(...new TextEncoder().encode(sessionStorage.getItem(tokenKey)))}`;
  if (body) headers['Content-Type'] = 'application/json';
  const response = await fetch(`api/v1/${route}`, {method, headers, signal, cache: 'no-store', body: body && JSON.stringify(body)});
  if (response.ok) return response;
  const cause = await response.json().catch(() => ({}));
  throw new Refusal(response.status, cause.error ?? `HTTP status ${response.status}`);
}

export async function get(route) {
  return (await send('GET', route, undefined, AbortSignal.timeout(patience))).json();
}

// change waits longer than get, since a patch waits for calls to be set up.
export const change = (method, route, body) => send(method, route, body, AbortSignal.timeout(10 * patience));

export function explain(error) {
  if (error instanceof Refusal) return error.message;
  return error.name === 'TimeoutError' ? 'the server does not answer' : 'the server cannot be reached';
}

// stream reads events until the stream ends. EventSource would not do: it cannot send the token.
export async function stream(signal, onOpen, onEvent) {
  const reader = (await send('GET', 'events', undefined, signal)).body.pipeThrough(new TextDecoderStream()).getReader();
  onOpen();
  for (let rest = '', read; !(read = await reader.read()).done;) {
    const lines = (rest + read.value).split('\n');
    rest = lines.pop();
    for (const line of lines) if (line.startsWith('data:')) onEvent(JSON.parse(line.slice(5)));
  }
}
