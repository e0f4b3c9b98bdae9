// Follows the controller's stream of events, and never lets old data look live.

import { RigPanel } from "./rig.js";

const SILENCE_MS = 600;
const REQUEST_MS = 3000;
const CLOCK_DRIFT = 2e-4;

const token = new URLSearchParams(location.search).get("token");
const connection = document.querySelector("#connection");
const stopAll = document.querySelector("#stop-all");
let panels = [];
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
    return response.ok ? null : await response.text();
  } catch {
    return "the controller did not answer. If the rig must stop, cut its power.";
  }
}

function announce(text, title) {
  if (connection.textContent !== text) connection.textContent = text;
  document.title = title;
}

function showGone(why) {
  document.body.classList.add("gone");
  announce(`⚠ Not live: ${why}. What is shown is old.`, "Not live – Farloop");
  for (const panel of panels) panel.showUnknown(null);
}

// Whether a frame sat in a buffer, going by the quickest that any frame has come.
function isOld(frame) {
  const now = performance.now();
  const lag = now - 1e3 * frame.now;
  leastLag = leastLag === undefined ? lag : Math.min(lag, leastLag + CLOCK_DRIFT * (now - lastFrameAt));
  lastFrameAt = now;
  return lag - leastLag > SILENCE_MS;
}

const events = new EventSource("events");
const on = (name, handle) => events.addEventListener(name, (event) => handle(JSON.parse(event.data)));
let isNewStream = true;

events.onopen = () => {
  isNewStream = true;
  leastLag = undefined;
};
events.onerror = () => {
  clearTimeout(silenceTimer);
  showGone("the controller is gone, or cannot be reached");
};

on("facts", (rigs) => {
  if (isNewStream) {
    const main = document.querySelector("main");
    main.replaceChildren();
    panels = rigs.map((facts, index) => new RigPanel(main, facts, token && post.bind(null, index)));
    stopAll.hidden = !token || rigs.length < 2;
    isNewStream = false;
  }
  rigs.forEach((facts, index) => panels[index].showFacts(facts));
});

on("history", (rigs) => rigs.forEach((points, index) => panels[index].addPoints(points)));

on("frame", (frame) => {
  clearTimeout(silenceTimer);
  frame.rigs.forEach((rig, index) => panels[index].addPoints(rig.points));
  if (isOld(frame)) return showGone("the data is arriving late");
  silenceTimer = setTimeout(showGone, SILENCE_MS, "the controller has gone silent");
  document.body.classList.remove("gone");
  announce("Connected to the controller.", "Farloop");
  frame.rigs.forEach((rig, index) => panels[index].showFrame(rig));
});

stopAll.onclick = () => panels.forEach((panel) => panel.stop());
document.querySelector("#watching").hidden = Boolean(token);
