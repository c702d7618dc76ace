import { render } from 'preact';
import { takeToken } from './api.js';
import { App } from './app.js';

takeToken();
// An address that is pasted into this tab changes only what follows the #.
addEventListener('hashchange', () => takeToken() && location.reload());
render(<App />, document.getElementById('page') ?? document.body);
