// The side panel while no call is open: recent events, or registrations.

import {byId, element, reconcile, setAttribute, setText, show} from './dom.js';
import {clock, latency, name, names, urgencies} from './format.js';
import {refreshPanel} from './link.js';
import {changed, matches, state} from './state.js';

const eventsShown = 60;
const registrationsShown = 200;

const because = e => e.reason ? `: ${e.reason}` : e.cause ? `: cause ${e.cause}` : '';

const phrases = {
  registered: () => 'registered',
  unregistered: () => 'unregistered',
  call_started: e => e.user ? 'started the call' : 'Call started',
  call_ended: e => `Call ended${because(e)}`,
  participant_joined: () => 'joined',
  participant_left: () => 'left',
  floor_granted: e => e.queued ? `talks after ${latency(e.wait_ms ?? 0)}` : 'talks',
  floor_released: e => `stopped after ${latency(e.duration_ms ?? 0)}`,
  floor_queued: e => `queued at ${e.position}`,
  floor_denied: e => `denied${because(e)}`,
  floor_revoked: e => `revoked${because(e)}`,
  urgency_changed: e => e.urgency in urgencies ? `declared ${urgencies[e.urgency].toLowerCase()}` : 'Back to normal',
  alert_raised: () => 'raised an alert',
  alert_cancelled: () => 'alert cancelled',
  call_moved_out: () => 'Call moved to another node',
  call_moved_in: () => 'Call taken over by this node',
  reloaded: () => 'Configuration reloaded',
  events_lost: e => `${e.count} events were lost`,
};

function createEvent(e) {
  const phrase = phrases[e.event]?.(e) ?? e.event;
  const who = /^[A-Z]/.test(phrase) ? '' : name(e.user); // a capital begins a sentence of its own
  const item = element('li', '', element('time', '', clock(e.time)), element('span', 'where', e.kind === 'private' ? 'private call' : name(e.group)),
    element('span', 'what', element('b', '', who), ` ${phrase}`));
  item.title = `${name(e.group)} ${who} ${phrase}`;
  item.dataset.event = e.event;
  if (e.event === 'alert_raised') item.dataset.level = 'alert';
  if (e.event === 'urgency_changed' && e.urgency in urgencies) item.dataset.level = e.urgency;
  return item;
}

function drawEvents() {
  const events = (byId('with-floor').checked ? state.events : state.notable).filter(e => matches('', e.user, e.group));
  reconcile(byId('events'), events.slice(0, eventsShown), e => e.serial, createEvent);
}

function drawRegistrations() {
  const list = byId('registrations');
  const found = (state.registrations ?? []).filter(r => matches(r.user, r.address, ...r.affiliations));
  setAttribute(list, 'data-more', found.length > registrationsShown && `${registrationsShown} of ${found.length}. The filter finds the others.`);
  const create = () => element('li', '', element('b'), element('span'), element('small'));
  reconcile(list, found.slice(0, registrationsShown), r => `${r.impu} ${r.contact}`, create, (item, r) => {
    const [user, address, detail] = item.children;
    setText(user, name(r.user));
    setText(address, r.core ? 'IMS core' : r.address);
    setText(detail, `${names(r.affiliations) || 'No groups'} · until ${clock(r.expires)}`);
  });
}

export function drawFeeds() {
  show(byId('feeds'), !state.open);
  if (state.open) return;
  for (const tab of ['events', 'registrations']) {
    show(byId(tab), state.tab === tab);
    setAttribute(byId(`tab-${tab}`), 'aria-pressed', String(state.tab === tab));
  }
  show(byId('floor-choice'), state.tab === 'events');
  if (state.tab === 'events') drawEvents();
  else drawRegistrations();
}

for (const tab of ['events', 'registrations']) {
  byId(`tab-${tab}`).onclick = () => {
    state.tab = tab;
    refreshPanel();
  };
}
byId('with-floor').onchange = changed;
