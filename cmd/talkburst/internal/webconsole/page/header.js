// The figures at the top, and the state of the connection.

import {byId, setAttribute, setText, show} from './dom.js';
import {clock, elapsed, latency, plural} from './format.js';
import {now, state} from './state.js';

function linkText() {
  if (state.link !== 'live') return {connecting: 'Connecting', lost: 'Not live', locked: 'Locked'}[state.link];
  if (!state.status.ready) return 'Taking no new calls';
  return state.streaming ? 'Live' : 'Live, without events';
}

function drawPercentiles(id, what) {
  const figures = state.status[id];
  setAttribute(byId(id), 'title', `${what}, inside the server: ${plural(figures.count, 'grant')} in five minutes, at most ${latency(figures.max_ms)}`);
  for (const cell of byId(id).querySelectorAll('dd')) setText(cell, figures.count ? latency(figures[cell.dataset.of]) : '–');
}

export function drawHeader() {
  const {status, link, polled} = state;
  setAttribute(document.body, 'data-link', link);
  setText(byId('link'), linkText());
  setAttribute(byId('link'), 'data-degraded', link === 'live' && !(status.ready && state.streaming));
  show(byId('lost'), link === 'lost' || (link === 'locked' && polled > 0));
  setText(byId('lost-detail'), `${polled ? `This picture is from ${clock(now())}: ` : ''}${state.fault}. Trying again.`);
  if (!polled) return;
  const calls = [...state.calls.values()].filter(call => !call.patched_into);
  const counts = {
    ...status,
    talkers: calls.reduce((sum, call) => sum + call.talkers.length, 0),
    queued: calls.reduce((sum, call) => sum + call.queue.length, 0),
  };
  for (const key of ['calls', 'talkers', 'queued', 'participants', 'registrations']) setText(byId(`count-${key}`), counts[key].toLocaleString('en'));
  drawPercentiles('access_time', 'From a request to its immediate grant');
  drawPercentiles('queue_wait', 'From a request to its grant after a wait');
  setText(byId('clock'), clock(now()));
  setText(byId('uptime'), `up ${elapsed(now() - Date.parse(status.started))}`);
  setAttribute(byId('uptime'), 'title', `Version ${status.version}`);
}
