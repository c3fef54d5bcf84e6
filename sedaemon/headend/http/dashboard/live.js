// What the pages show: answers that are fetched when asked for, and go stale as events arrive.

import { pathOf, request, session } from "./api.js";
import { setClock } from "./format.js";
import { redraw } from "./view.js";

const KEPT_ENTRIES = 400;
const RETRY_MS = 2000;
// Three heartbeats.
const SILENCE_MS = 45_000;
const SOONEST_MS = 700;
// The groups of operations whose answers an event of each group may change.
const AFFECTS = {
  calendar: ["price"],
  device: ["device", "status"],
  load: ["event"],
  mirror: ["meter"],
  network: ["device", "status"],
  price: ["price", "prepay", "status"],
  radio: ["status"],
  supply: ["meter", "prepay"],
  tariff: ["price"],
};

const answers = new Map();

/** `entries` are the stream's, oldest first. */
export const live = { state: "connecting", entries: [] };

/** {value, error}, both undefined at first. The page is drawn again when they change. */
export function use(operation, query = {}, seconds = 30) {
  const path = pathOf(operation, query);
  if (!answers.has(path)) answers.set(path, { group: operation.split(".")[0], at: -Infinity });
  const answer = answers.get(path);
  const age = performance.now() - answer.at;
  const lifetime = answer.isStale ? SOONEST_MS : 1000 * seconds;
  if (!answer.isLoading && age >= lifetime) load(path, answer);
  return answer;
}

async function load(path, answer) {
  Object.assign(answer, { isLoading: true, isStale: false });
  try {
    answer.value = await (await request(path)).json();
    answer.error = undefined;
    if (path === "status") setClock(answer.value.time);
  } catch (error) {
    // While the daemon is away, the last answer stays, under a banner that says so.
    if (error.status) answer.value = undefined;
    answer.error = error.message;
  }
  Object.assign(answer, { isLoading: false, at: performance.now() });
  redraw();
}

/** Of every group, unless some are named. */
export function expire(groups) {
  for (const answer of answers.values()) {
    if (!groups || groups.includes(answer.group)) answer.isStale = true;
  }
  redraw();
}

let following = new AbortController();
let place = null;

export function forget() {
  following.abort();
  answers.clear();
  Object.assign(live, { state: "connecting", entries: [] });
  place = null;
}

/** Follows the stream while the page is visible, since a browser has few connections to spare. */
export async function follow() {
  following.abort();
  const { signal } = (following = new AbortController());
  while (session.token && !document.hidden && !signal.aborted) {
    await listen(signal).catch(() => {});
    if (signal.aborted) return;
    live.state = "lost";
    redraw();
    await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
  }
}

async function listen(signal) {
  const silence = new AbortController();
  const options = { signal: AbortSignal.any([signal, silence.signal]) };
  let timer = setTimeout(() => silence.abort(), SILENCE_MS);
  try {
    session.about = await (await request("about", options)).json();
    const query = place ? { after: place } : { last: KEPT_ENTRIES };
    const response = await request(pathOf("stream", query), options);
    live.state = "open";
    expire();
    const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
    let rest = "";
    for (let part = await reader.read(); !part.done; part = await reader.read()) {
      clearTimeout(timer);
      timer = setTimeout(() => silence.abort(), SILENCE_MS);
      const lines = (rest + part.value).split("\n");
      rest = lines.pop();
      lines.forEach(take);
    }
  } finally {
    clearTimeout(timer);
  }
}

function take(line) {
  if (line === "event: missed") expire();
  if (!line.startsWith("data: ")) return;
  const entry = JSON.parse(line.slice("data: ".length));
  if (!entry.id) return;
  place = entry.id;
  live.entries.push(entry);
  const alike = live.entries.filter((each) => each.type === entry.type);
  if (alike.length > KEPT_ENTRIES) live.entries.splice(live.entries.indexOf(alike[0]), 1);
  const group = entry.kind?.split(".")[0];
  // A frame moves its sender's "last seen". It is no reason to ask for more, which may send one.
  expire(group ? (AFFECTS[group] ?? [group]) : ["device"]);
}
