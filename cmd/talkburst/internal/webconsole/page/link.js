// The connection: one round of polls a second, one request at a time, and the event stream beside it.

import {explain, get, hasToken, path, setToken, stream, takeTokenFromAddress} from './api.js';
import {byId, setText} from './dom.js';
import {changed, state, takeEvent, takePoll} from './state.js';

const interval = 1000;
const registrationsInterval = 5000;

let overtaking = null; // the events since the poll under way began
let listening = null; // aborts the stream
let registrationsRead = 0;
let wake = () => {};

function listen() {
  listening = new AbortController();
  stream(listening.signal, () => { state.streaming = true; }, event => {
    overtaking?.push(event);
    takeEvent(event);
    changed();
  }).catch(() => {}).finally(() => { // the next poll finds the cause, or opens the stream again
    listening = null;
    state.streaming = false;
  });
}

async function pollBoard() {
  const asked = Date.now();
  state.status = await get('status');
  const skew = Date.parse(state.status.time) - (asked + Date.now()) / 2;
  if (Math.abs(skew - state.skew) > Date.now() - asked + 50) state.skew = skew; // less is noise, and would make timers jitter
  if (!listening) listen();
  overtaking = [];
  const {groups} = await get('groups?brief=true');
  const {calls} = await get('calls?brief=true');
  Object.assign(state, {link: 'live', polled: Date.now()});
  takePoll(groups, calls, overtaking);
  changed();
}

async function pollPanel() {
  const {open} = state;
  if (open && !open.ended) {
    if (!state.calls.has(open.id)) open.ended = true;
    else await readCall(open);
  } else if (!open && state.tab === 'registrations' && Date.now() - registrationsRead > registrationsInterval) {
    state.registrations = (await get('registrations')).registrations;
    registrationsRead = Date.now();
  }
}

async function readCall(open) {
  try {
    open.call = await get(path`calls/${open.id}`);
    open.messages = (await get(path`calls/${open.id}/messages`)).messages;
  } catch (error) {
    if (error.status !== 404) throw error;
    open.ended = true;
  }
}

function askForToken() {
  const dialog = byId('login');
  const field = byId('token');
  setText(byId('login-error'), hasToken() ? 'The server refused that token.' : '');
  dialog.showModal();
  return new Promise(resolve => dialog.addEventListener('close', () => {
    if (field.value) setToken(field.value.trim());
    field.value = '';
    resolve();
  }, {once: true}));
}

// refreshPanel reads what the side panel has just begun to show, without waiting for the next round.
export function refreshPanel() {
  registrationsRead = 0;
  wake();
  changed();
}

export async function connect() {
  takeTokenFromAddress();
  addEventListener('hashchange', () => takeTokenFromAddress() && byId('login').close());
  for (let due = 0; ;) {
    try {
      if (performance.now() >= due) {
        await pollBoard().finally(() => {
          overtaking = null;
          due = performance.now() + interval;
        });
      }
      await pollPanel();
    } catch (error) {
      Object.assign(state, {link: error.status === 401 ? 'locked' : 'lost', fault: explain(error)});
      listening?.abort(); // it may be half open
    }
    changed();
    if (state.link === 'locked') {
      await askForToken();
      due = 0;
    } else {
      await new Promise(resolve => {
        wake = resolve;
        setTimeout(resolve, due - performance.now() + 1);
      });
    }
  }
}
