// Starts the console.

import {drawAlarms} from './alarms.js';
import {drawBoard} from './board.js';
import {closeCall, drawCall} from './call.js';
import {byId} from './dom.js';
import {drawFeeds} from './feeds.js';
import {drawHeader} from './header.js';
import {connect} from './link.js';
import {changed, onChange, state} from './state.js';

const staleAfter = 10_000;

onChange(() => {
  // No request fails while a laptop sleeps, but what it shows on waking is old all the same.
  if (state.link === 'live' && !document.hidden && Date.now() - state.polled > staleAfter) {
    Object.assign(state, {link: 'lost', fault: 'nothing has come since'});
  }
  drawHeader();
  drawAlarms();
  if (document.hidden) return; // only the title can be seen
  drawBoard();
  drawFeeds();
  drawCall();
});

addEventListener('keydown', event => {
  if (document.querySelector('dialog[open]')) return;
  if (event.key === 'Escape') closeCall();
  if (event.key === '/' && event.target !== byId('filter')) {
    event.preventDefault();
    byId('filter').select();
    byId('filter').focus();
  }
});
document.addEventListener('visibilitychange', changed);
setInterval(changed, 500);
connect();
