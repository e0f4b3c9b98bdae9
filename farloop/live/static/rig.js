// One rig's panel. Text from users' files only ever goes in through textContent.

import { Chart, SPAN, shown } from "./charts.js";
import { drawing } from "./drawings.js";

const MOST_CHARTS = 8;
const MODES = {
  disarmed: "○ Disarmed",
  waiting: "◔ Armed, waiting",
  running: "▶ Running",
  fault: "⚠ Fault",
};
const VERDICTS = { holds: "✓ holds", at_risk: "! at risk", fails: "✗ fails" };

const at = (seconds) => (seconds === null ? "Before the run" : `At ${seconds.toFixed(1)} s`);

export class RigPanel {
  // `post(action, body)` resolves to null, or to why it was refused; null itself without a token.
  constructor(parent, facts, post) {
    this.section = document.querySelector("#rig").content.firstElementChild.cloneNode(true);
    parent.append(this.section);
    this.post = post;
    this.points = [];
    this.write("h2", facts.name);
    this.write("dialog strong", facts.name);
    this.section.setAttribute("aria-label", facts.name);
    this.part(".stop").setAttribute("aria-label", `Stop ${facts.name}`);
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

  // Unchanged text is left alone, so that a screen reader does not repeat it.
  write(selector, text) {
    const element = this.part(selector);
    if (element.textContent !== text) element.textContent = text;
  }

  list(selector, texts) {
    const items = texts.map((textContent) => Object.assign(document.createElement("li"), { textContent }));
    this.part(selector).replaceChildren(...items);
  }

  listen() {
    for (const control of this.section.querySelectorAll("button, fieldset")) control.disabled = !this.post;
    const dialog = this.part("dialog");
    this.part(".stop").onclick = () => this.stop();
    this.part(".arm").onclick = () => {
      dialog.returnValue = "";
      dialog.showModal();
    };
    dialog.onclose = () => {
      if (dialog.returnValue !== "arm") return;
      this.part(".stop").focus();
      this.ask("arm", { confirm: true }, "Asked the device to arm.");
    };
    this.part("form").onsubmit = (event) => {
      event.preventDefault();
      const change = { [this.part("select").value]: this.part("input").valueAsNumber };
      this.ask("set-point", change, "The set point is changed.");
    };
  }

  stop() {
    return this.ask("stop", {}, "Sent a stop. The mode above shows when the device has taken it.");
  }

  async ask(action, body, done) {
    this.write(".reply", "Sending…");
    const refusal = await this.post(action, body);
    this.write(".reply", refusal === null ? done : `✗ Not done: ${refusal}`);
    if (refusal !== null) this.part(".reply").scrollIntoView({ block: "center" });
  }

  showFacts(facts) {
    this.facts = facts;
    const { verdict, fault, swaps } = facts;
    this.part(".arm").hidden = !facts.may_arm;
    this.write(".set-point", facts.states.map(({ name }, i) => `${name} = ${shown(facts.set_point[i])}`).join(", "));
    this.write(".verdict", VERDICTS[verdict.verdict] ?? "none yet");
    this.write(".judged", verdict.verdict ? `Judged on ${verdict.of}.` : "These gains came without one.");
    this.list(".reasons", verdict.reasons);
    this.list(".swaps", swaps.length ? swaps.map((swap) => `${at(swap.t_s)}: ${swap.cause}`) : ["None."]);
    this.write(".fault", fault ? `${at(fault.t_s)}: ${fault.reason}. ${fault.explanation}` : "None.");
    this.write(".warning", facts.warning ? `Last warning: ${facts.warning}` : "");
  }

  showUnknown(why) {
    this.section.classList.add("stale");
    this.write(".mode", "? Unknown");
    this.part(".staleness").hidden = !why;
    this.write(".staleness", why ? `⚠ Not live: ${why}.` : "");
  }

  showFrame(frame) {
    if (frame.stale) {
      this.showUnknown(frame.stale);
    } else {
      this.section.classList.remove("stale");
      this.part(".staleness").hidden = true;
      this.write(".mode", MODES[frame.mode] + (this.facts.standby ? " (standby)" : ""));
    }
    this.write(".counts", `The charts show the last ${SPAN} s of running. Rounds: ${frame.rounds}, timed out: ${frame.timeouts}.`);
    if (frame.x?.every((value) => value !== null)) this.move?.(frame.x, this.facts.set_point);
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
    this.states.forEach((chart, i) => {
      chart.draw(series(([, x]) => x?.[i]), end, { value: shown(frame.x?.[i]), mark: this.facts.set_point[i] });
    });
    this.inputs.forEach((chart, i) => {
      chart.draw(series(([, , u]) => u?.[i]), end, { value: shown(frame.u[i]) });
    });
    const timeout = this.facts.timeout_s && 1e3 * this.facts.timeout_s;
    const roundTrips = series(([, , , rtt]) => rtt && 1e3 * rtt);
    const legend = timeout ? ` (┄ timeout ${shown(timeout)}, │ missed)` : "";
    this.roundTrips.draw(roundTrips, end, {
      value: shown(roundTrips.at(-1)?.[1]) + legend,
      mark: timeout,
      missed: this.points.filter((point) => point[4]).map(([t]) => t),
    });
  }
}
