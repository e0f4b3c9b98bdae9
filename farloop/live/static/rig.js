// One rig's panel.

import { Chart, SPAN, shown } from "./charts.js";
import { drawing } from "./drawings.js";
import { write } from "./text.js";

const MOST_CHARTS = 8;
const MODES = {
  disarmed: "○ Disarmed",
  waiting: "◔ Armed, waiting",
  running: "▶ Running",
  fault: "⚠ Fault",
};
const STAGES = {
  homing: "▶ Calming the swing",
  swinging: "▶ Swinging up",
  lowering: "▶ Letting it down",
};
const ALONE = "▶ Balancing alone";
const LISTED_TAKEOVERS = 5;
const VERDICTS = { holds: "✓ holds", at_risk: "! at risk", fails: "✗ fails" };
const WITHDRAWN = {
  fault: {
    short: "none since the fault",
    long: "A fault has come since the gains were judged. A new verdict takes a stretch of running.",
  },
  model: { short: "none", long: "The rig does not follow the model that the verdict rests on." },
  law: { short: "none for your law", long: "Your own law drives. The verdict is on the gains alone." },
  taken: { short: "none", long: "Another controller has the rig, with gains of its own." },
};

const at = (seconds) => (seconds === null ? "Before the run" : `At ${seconds.toFixed(1)} s`);

export class RigPanel {
  // `post(action, body)` resolves to { answer }, { refusal } or { unanswered }. A watcher has none.
  constructor(parent, facts, post) {
    this.section = document.querySelector("#rig").content.firstElementChild.cloneNode(true);
    this.section.id = `rig-${parent.children.length}`;
    parent.append(this.section);
    this.summary = Object.assign(document.createElement("a"), { href: `#${this.section.id}` });
    this.post = post;
    this.points = [];
    this.part("h2").textContent = this.part("dialog strong").textContent = facts.label;
    this.part(".link").textContent = `On ${facts.link}`;
    this.section.setAttribute("aria-label", facts.label);
    this.part(".stop").setAttribute("aria-label", `Stop ${facts.label}`);
    this.move = drawing(this.part(".drawing"), facts);
    if (!this.move) this.part(".drawing").remove();
    const charts = (channels) =>
      channels.slice(0, MOST_CHARTS).map(({ name, unit }) => {
        return new Chart(this.part(".charts"), unit ? `${name} (${unit})` : name);
      });
    this.states = charts(facts.states);
    this.inputs = charts(facts.inputs);
    this.roundTrips = new Chart(this.part(".charts"), "round trip (ms)", { dots: true });
    for (const { name } of facts.states) this.part("select").append(new Option(name, name));
    this.listen();
  }

  part(selector) {
    return this.section.querySelector(selector);
  }

  write(selector, text) {
    write(this.part(selector), text);
  }

  list(selector, texts) {
    this.part(selector).replaceChildren(...texts.map((text) => write(document.createElement("li"), text)));
  }

  listen() {
    const dialog = this.part("dialog");
    this.part(".stop").onclick = () => this.stop();
    this.part(".arm").onclick = () => {
      dialog.returnValue = "";
      dialog.showModal();
    };
    dialog.onclose = () => {
      if (dialog.returnValue !== "arm") return;
      this.part(".stop").focus();
      this.ask("arm", { confirm: true });
    };
    this.part("select").onchange = () => this.showUnit();
    this.part("form").onsubmit = (event) => {
      event.preventDefault();
      this.ask("typed-set-point", { [this.part("select").value]: this.part("input").value });
    };
  }

  stop() {
    return this.ask("stop", {});
  }

  // What became of a stop or an arm is told by each frame, so only a refusal needs a reply.
  async ask(action, body) {
    const request = this.reply("Sending…", () => true);
    const { answer, refusal, unanswered } = await this.post(action, body);
    if (this.replying !== request) return;
    const { situation } = this;
    const unchanged = () => this.situation === situation;
    if (unanswered) this.reply(`✗ ${unanswered}`, unchanged);
    else if (refusal) this.reply(`✗ Not done: ${refusal}`, unchanged);
    else if (answer) this.reply(`Set point taken: ${answer.taken}`, () => unchanged() && this.facts.moves <= answer.moves && !this.gone);
    else this.reply("", () => true);
  }

  // A reply is shown for as long as `isTrue()`, and no longer.
  reply(text, isTrue) {
    this.write(".reply", text);
    return (this.replying = { isTrue });
  }

  showUnit() {
    this.part(".unit").textContent = this.facts.states[this.part("select").selectedIndex].unit;
  }

  showFacts(facts) {
    this.facts = facts;
    const { verdict, fault, swaps } = facts;
    const lastFault = fault ? `${at(fault.t_s)}: ${fault.reason}. ${fault.explanation}` : "None.";
    this.showUnit();
    this.part(".set-point").textContent = facts.set_point_text;
    const none = WITHDRAWN[verdict.withdrawn]?.long ?? "These gains came without one.";
    this.write(".judged", verdict.verdict ? `Judged on ${verdict.of}.` : none);
    this.list(".reasons", verdict.reasons);
    this.list(".swaps", swaps.length ? swaps.map((swap) => `${at(swap.t_s)}: ${swap.cause}`) : ["None."]);
    this.write(".last-fault", lastFault);
    this.part(".fallback").hidden = !facts.fallback_s && !facts.takeovers.length;
    const listed = facts.takeovers.slice(-LISTED_TAKEOVERS).reverse();
    this.list(".takeovers", listed.map((each) => `${at(each.start_s)}, for ${each.exact ? "" : "about "}${shown(each.seconds)} s`));
    const start = facts.swings ? "at once, and swing the pendulum up" : "by itself once the state is inside `engage`";
    this.write(".consequence", `The motor will start ${start}.`);
    for (const place of [".fault", ".recalled"]) this.write(place, facts.fault_stands ? lastFault : "");
    this.write(".warning", facts.warning ? `Last warning: ${facts.warning}` : "");
  }

  // The controller is not heard, so nothing is known but that a run which has ended stays so.
  showGone() {
    this.gone = true;
    this.showState(this.frame?.ended ? this.frame : { stale: true });
  }

  showFrame(frame) {
    this.gone = false;
    this.frame = frame;
    this.situation = [frame.mode, frame.stale?.replace(/[\d.]/g, ""), frame.ended].join();
    this.showState(frame);
    // A hidden or busy tab draws only the newest frame, when it can.
    this.drawing ??= requestAnimationFrame(() => this.draw());
  }

  showState({ mode, stale, ended, reason, stage, alone_since_s: aloneSince }) {
    const { facts } = this;
    const doing = mode === "running" && (aloneSince === null ? STAGES[stage] : ALONE);
    const known = `${doing || MODES[mode]}${facts.standby ? " (standby)" : ""}`;
    const modeText = ended ? "■ Ended" : stale ? "? Unknown" : known;
    const { verdict, withdrawn } = facts.verdict;
    let verdictText = VERDICTS[verdict] ?? WITHDRAWN[withdrawn]?.short ?? "none yet";
    if (stale && verdict === "holds") verdictText = "none while not live";
    this.section.classList.toggle("stale", Boolean(stale));
    this.write(".mode", modeText);
    this.write(".verdict", verdictText);
    this.write(".reason", reason ?? "");
    const why = typeof stale === "string" ? `⚠ Not live: ${stale}.` : "";
    this.part(".staleness").hidden = !why;
    this.write(".staleness", why);
    const cause = facts.fault_stands ? ` (${facts.fault.reason})` : "";
    write(this.summary, `${facts.label}: ${modeText}${cause}, verdict ${verdictText}`);
    for (const control of this.section.querySelectorAll(".top button, fieldset")) {
      control.disabled = !this.post || Boolean(ended);
    }
    this.part(".arm").hidden = !facts.may_arm;
    if (!facts.may_arm && this.part("dialog").open) this.part("dialog").close("");
    if (this.replying && !this.replying.isTrue()) this.reply("", () => true);
  }

  draw() {
    const { frame } = this;
    this.drawing = null;
    const { retries_allowed: allowed } = this.facts;
    const retries = allowed ? ` Retries: ${frame.retries} of ${allowed}.` : "";
    this.write(".counts", `The charts show the last ${SPAN} s of running. Rounds: ${frame.rounds}, timed out: ${frame.timeouts}.${retries}`);
    const share = `${frame.takeovers} so far, shaded in the charts. The board has balanced alone for ${shown(100 * frame.fallback_share)}% of the time.`;
    this.write(".share", frame.takeovers ? share : "None.");
    const pose = frame.x?.map((value, i) => (frame.unsent.includes(i) ? this.facts.set_point[i] : value));
    if (pose?.every((value) => value !== null)) this.move?.(pose, this.facts.set_point);
    this.drawCharts(frame);
  }

  addPoints(points) {
    const known = this.points.at(-1)?.[0] ?? -Infinity;
    this.points.push(...points.filter(([t]) => t > known));
    const end = this.points.at(-1)?.[0];
    this.points = this.points.filter(([t]) => t >= end - SPAN);
  }

  drawCharts(frame) {
    const end = this.points.at(-1)?.[0] ?? 0;
    const series = (pick) => this.points.map((point) => [point[0], pick(point)]);
    const gap = this.facts.watchdog_s ?? Infinity;
    const alone = this.facts.takeovers.map((each) => [each.start_s, each.start_s + each.seconds]);
    if (frame.alone_since_s !== null) alone.push([frame.alone_since_s, end]);
    this.states.forEach((chart, i) => {
      chart.draw(series(([, x]) => x?.[i]), end, { value: shown(frame.x?.[i]), mark: this.facts.set_point[i], gap, alone });
    });
    this.inputs.forEach((chart, i) => {
      chart.draw(series(([, , u]) => u?.[i]), end, { value: shown(frame.u[i]), gap, alone });
    });
    const timeout = this.facts.timeout_s && 1e3 * this.facts.timeout_s;
    const roundTrips = series(([, , , rtt]) => rtt && 1e3 * rtt);
    const legend = timeout ? ` (┄ timeout ${shown(timeout)}, │ missed)` : "";
    this.roundTrips.draw(roundTrips, end, {
      value: shown(roundTrips.at(-1)?.[1]) + legend,
      mark: timeout,
      alone,
      missed: this.points.filter((point) => point[4]).map(([t]) => t),
    });
  }
}
