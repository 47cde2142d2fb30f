// How names, times and figures are written.

let home = '';

// setHome picks the domain that most of the URIs have, which names then leave out.
export function setHome(uris) {
  const counts = new Map();
  for (const uri of uris) {
    const domain = uri.slice(uri.lastIndexOf('@'));
    counts.set(domain, (counts.get(domain) ?? 0) + 1);
  }
  home = [...counts].sort((a, b) => b[1] - a[1])[0]?.[0] ?? home;
}

export function name(uri = '') {
  const bare = uri.replace(/^sips?:/, '');
  return home.startsWith('@') && bare.endsWith(home) ? bare.slice(0, -home.length) : bare;
}

export const names = uris => uris.map(name).join(', ');

export const byName = new Intl.Collator('en', {numeric: true}).compare;

export const urgencies = {emergency: 'Emergency', imminent_peril: 'Imminent peril'};

export const kinds = {prearranged: 'Group', chat: 'Chat', private: 'Private', broadcast: 'Broadcast'};

export const callName = call => call.group ? name(call.group) : `${name(call.caller)} → ${name(call.callee)}`;

export const plural = (count, one, many = `${one}s`) => `${count} ${count === 1 ? one : many}`;

const pad = (number, digits = 2) => String(number).padStart(digits, '0');

export function clock(time, precise = false) {
  const d = new Date(time);
  return `${pad(d.getHours())}:${pad(d.getMinutes())}:${pad(d.getSeconds())}${precise ? `.${pad(d.getMilliseconds(), 3)}` : ''}`;
}

export function elapsed(ms) {
  const s = Math.max(0, Math.floor(ms / 1000));
  if (s >= 86400) return `${Math.floor(s / 86400)} d ${Math.floor(s / 3600) % 24} h`;
  const minutes = Math.floor(s / 60);
  return `${s >= 3600 ? `${Math.floor(minutes / 60)}:${pad(minutes % 60)}` : minutes}:${pad(s % 60)}`;
}

export function latency(ms) {
  if (ms >= 1000) return `${(ms / 1000).toFixed(1)} s`;
  return `${ms.toFixed(ms < 1 ? 2 : ms < 10 ? 1 : 0)} ms`;
}
