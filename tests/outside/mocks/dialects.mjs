// The dialect of each main provider, for mock.mjs. They follow the providers' public documentation and are written
// without sight of Procura's provider files, so that each checks the other.

export { github } from './github.mjs';
export { google } from './google.mjs';
export { hubspot } from './hubspot.mjs';
export { linkedin } from './linkedin.mjs';
export { microsoft } from './microsoft.mjs';
export { notion } from './notion.mjs';
export { salesforce } from './salesforce.mjs';
export { slack } from './slack.mjs';
export { tiktok } from './tiktok.mjs';
