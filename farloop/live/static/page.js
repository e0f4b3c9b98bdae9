// Follows the controller's stream of events, and never lets old data look live.

import { RigPanel } from "./rig.js";
import { write } from "./text.js";

const SILENCE_MS = 600;
const REQUEST_MS = 3000;
const RETRY_MS = 500;
const CLOCK_DRIFT = 2e-4;
const GONE = "the controller is gone, or cannot be reached";
const NO_ANSWER = "The controller did not answer. If the rig must stop, cut its power.";
const TO_CONTROL = "Open the whole address that Farloop printed last. To stop the rig, press Ctrl-C there, or use `farloop stop`.";

const token = new URLSearchParams(location.search).get("token") ?? "";
const [header, main, connection, watching, stopAll, overview] = [
  "header", "main", "#connection", "#watching", "#stop-all", "#overview",
].map((selector) => document.querySelector(selector));
let hello;
let panels = [];
let hasEnded = false;
let stopOutcome = "";
let silenceTimer;
let leastLag;
let lastFrameAt;

async function post(index, action, body) {
  try {
    const response = await fetch(`rigs/${index}/${action}`, {
      method: "POST",
      headers: { Authorization: `Bearer ${token}` },
      body: JSON.stringify(body),
      signal: AbortSignal.timeout(REQUEST_MS),
    });
    if (!response.ok) return { refusal: await response.text() };
    return { answer: response.status === 204 ? null : await response.json() };
  } catch {
    return { unanswered: NO_ANSWER };
  }
}

function announce(text, title) {
  write(connection, text);
  document.title = title;
}

function showGone(why) {
  document.body.classList.add("gone");
  if (hasEnded) announce("The run has ended, and the controller has closed.", "Ended – Farloop");
  else announce(`⚠ Not live: ${why}. What is shown is old.`, "Not live – Farloop");
  stopAll.disabled = hasEnded;
  for (const panel of panels) panel.showGone();
}

function showFull() {
  document.body.classList.add("gone");
  const why = `⚠ This page cannot watch: ${hello.full} are open, which is the most. Close one, and this one joins.`;
  announce(`${why} ${stopOutcome}`.trim(), "Not live – Farloop");
}

// Whether a frame sat in a buffer, going by the quickest that any frame has come.
function isOld(frame) {
  const now = performance.now();
  const lag = now - 1e3 * frame.now;
  leastLag = leastLag === undefined ? lag : Math.min(lag, leastLag + CLOCK_DRIFT * (now - lastFrameAt));
  lastFrameAt = now;
  return lag - leastLag > SILENCE_MS;
}

const handlers = {
  // The first event of each connection, which may be to a new run with a new token.
  hello(greeting) {
    hello = greeting;
    [panels, hasEnded, leastLag] = [[], false, undefined];
    main.replaceChildren();
    overview.hidden = Boolean(hello.full) || hello.rigs < 2;
    // One who cannot watch can still stop.
    stopAll.hidden = !hello.may_control || (hello.rigs < 2 && !hello.full);
    stopAll.disabled = false;
    watching.hidden = hello.may_control;
    const why = token ? "this address's token is cut short, or is an earlier run's" : "this address has no token";
    write(watching, hello.may_control ? "" : `You can only watch: ${why}. ${TO_CONTROL}`);
    if (hello.full) showFull();
    else stopOutcome = "";
  },

  facts(rigs) {
    if (!panels.length) {
      panels = rigs.map((facts, i) => new RigPanel(main, facts, hello.may_control ? post.bind(null, i) : null));
      overview.replaceChildren();
      for (const { summary } of panels) overview.appendChild(document.createElement("li")).append(summary);
    }
    rigs.forEach((facts, index) => panels[index].showFacts(facts));
  },

  history(rigs) {
    rigs.forEach((points, index) => panels[index].addPoints(points));
    for (const panel of panels) panel.showGone();
  },

  frame(frame) {
    clearTimeout(silenceTimer);
    frame.rigs.forEach((rig, index) => panels[index].addPoints(rig.points));
    hasEnded = frame.rigs.every((rig) => rig.ended);
    if (isOld(frame) && !hasEnded) return showGone("the data is arriving late");
    silenceTimer = setTimeout(showGone, SILENCE_MS, "the controller has gone silent");
    document.body.classList.remove("gone");
    announce("Connected to the controller.", hello.may_control ? "Farloop" : "Watching – Farloop");
    frame.rigs.forEach((rig, index) => panels[index].showFrame(rig));
  },
};

// Not an EventSource: six of those take all of a browser's connections, and Stop needs one.
function connect() {
  const address = new URL(`socket?${new URLSearchParams({ token })}`, location.href);
  const socket = new WebSocket(address.href.replace(/^http/, "ws"));
  let wasGreeted = false;
  socket.binaryType = "arraybuffer";
  socket.onmessage = ({ data }) => {
    wasGreeted = true;
    for (const [, name, json] of new TextDecoder().decode(data).matchAll(/^event: (\w+)\ndata: (.*)$/gm)) {
      handlers[name](JSON.parse(json));
    }
  };
  socket.onclose = () => {
    clearTimeout(silenceTimer);
    if (!(wasGreeted && hello.full)) showGone(GONE);
    setTimeout(reconnect, RETRY_MS);
  };
}

// Browsers hold back a WebSocket that has failed before, so it waits until the server is there.
function reconnect() {
  fetch("icon.svg", { method: "HEAD", signal: AbortSignal.timeout(REQUEST_MS) }).then(connect, () => {
    showGone(GONE);
    setTimeout(reconnect, RETRY_MS);
  });
}

async function stopUnwatched() {
  const results = await Promise.all(Array.from({ length: hello.rigs }, (_, index) => post(index, "stop", {})));
  const failed = results.find(({ refusal, unanswered }) => refusal || unanswered);
  const sent = `A stop was sent at ${new Date().toLocaleTimeString()}.`;
  stopOutcome = failed ? `✗ ${failed.unanswered ?? `Not done: ${failed.refusal}`}` : sent;
  if (hello.full) showFull();
}

stopAll.onclick = () => (hello.full ? stopUnwatched() : panels.forEach((panel) => panel.stop()));
new ResizeObserver(() => main.style.setProperty("--header", `${header.offsetHeight}px`)).observe(header);
connect();
