// What the console knows: the last poll, brought up to date by the events since.

import {setHome} from './format.js';

export const historySpan = 60_000;
const eventsKept = 200;

export const state = {
  link: 'connecting', // or live, lost, locked
  fault: '',
  streaming: false,
  polled: 0, // when the last poll was answered, by this browser's clock
  skew: 0, // the server's clock less this browser's
  status: null,
  groups: new Map(),
  calls: new Map(),
  bursts: new Map(), // the ended bursts of each group or private call
  events: [], // the latest first
  notable: [], // the same without floor events, which would soon push the others out
  registrations: null,
  open: null, // the call in the side panel: {id, call, messages, ended}
  chosen: new Set(),
  filter: '',
  tab: 'events',
};

let draw = () => {};
let due = false;

export function onChange(f) {
  draw = f;
}

// changed draws the page soon, once for any number of changes.
export function changed() {
  if (due) return;
  due = true;
  setTimeout(() => {
    due = false;
    draw();
  }, state.calls.size > 100 ? 200 : 30);
}

// now is the server's time. It stands still without a connection, and so do all timers.
export const now = () => (state.link === 'live' ? Date.now() : state.polled) + state.skew;

export const matches = (...texts) => texts.some(text => text?.toLowerCase().includes(state.filter));

// takePoll replays the events that came during the poll, since its answers may be older than they are.
export function takePoll(groups, calls, overtaking) {
  state.groups = new Map(groups.map(group => [group.id, group]));
  state.calls = new Map(calls.map(call => [call.id, call]));
  overtaking.flatMap(withPatch).forEach(apply);
  setHome(groups.length ? state.groups.keys() : calls.map(call => call.caller ?? ''));
  for (const id of state.chosen) if (!state.groups.has(id)) state.chosen.delete(id);
  for (const [key, bursts] of state.bursts) {
    while (bursts[0]?.end < now() - historySpan) bursts.shift();
    if (!bursts.length) state.bursts.delete(key);
  }
}

let serial = 0;

export function takeEvent(event) {
  event.serial = serial++;
  const ofFloor = event.event.startsWith('floor_');
  for (const list of ofFloor ? [state.events] : [state.events, state.notable]) {
    if (list.unshift(event) > eventsKept) list.pop();
  }
  withPatch(event).forEach(follow);
}

// A patch's floor event is reported for the user's own group, and holds for the temporary group too.
function withPatch(event) {
  const patch = event.event.startsWith('floor_') && state.groups.get(state.calls.get(event.call)?.patched_into);
  return patch ? [event, {...event, group: patch.id, call: patch.call}] : [event];
}

function follow(event) {
  if (event.event === 'floor_released') {
    const key = event.group ?? event.call;
    const end = Date.parse(event.time);
    const urgency = state.calls.get(event.call)?.talkers.find(talker => talker.user === event.user)?.urgency;
    state.bursts.set(key, [...state.bursts.get(key) ?? [], {user: event.user, urgency, start: end - (event.duration_ms ?? 0), end}]);
  }
  apply(event);
}

// apply shows at once what must not wait for the next poll. Applying an event again changes nothing.
function apply(event) {
  const group = state.groups.get(event.group);
  const call = state.calls.get(event.call ?? group?.call);
  const others = list => (list ?? []).filter(entry => entry.user !== event.user);
  const place = {user: event.user, priority: event.priority, urgency: event.urgency, since: event.time};
  switch (event.event) {
    case 'call_ended':
      state.calls.delete(event.call);
      if (state.open?.id === event.call) state.open.ended = true;
      break;
    case 'floor_granted':
      if (call) Object.assign(call, {talkers: [...others(call.talkers), place], queue: others(call.queue)});
      break;
    case 'floor_released':
      if (call) call.talkers = others(call.talkers);
      break;
    case 'floor_queued':
      if (call) call.queue = others(call.queue).toSpliced((event.position ?? Infinity) - 1, 0, place);
      break;
    case 'floor_revoked':
      for (const talker of call?.talkers ?? []) talker.revoked ||= talker.user === event.user;
      break;
    case 'urgency_changed':
      for (const target of [call, group]) if (target) Object.assign(target, {urgency: event.urgency ?? 'normal', declared_by: event.user});
      break;
    case 'alert_raised':
      if (group && !group.alerts?.some(alert => alert.user === event.user)) group.alerts = [...others(group.alerts), {user: event.user}];
      break;
  }
}
