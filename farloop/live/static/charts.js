// Strip charts of the last few seconds.

export const SPAN = 10;

export function shown(value) {
  if (value === null || value === undefined) return "–";
  const size = Math.abs(value);
  return size && (size < 1e-3 || size >= 1e5) ? value.toExponential(1) : String(+value.toPrecision(3));
}

export class Chart {
  constructor(parent, name, { dots = false } = {}) {
    this.figure = document.querySelector("#chart").content.firstElementChild.cloneNode(true);
    this.figure.classList.toggle("dots", dots);
    this.dots = dots;
    this.part(".name").textContent = name;
    parent.append(this.figure);
  }

  part(selector) {
    return this.figure.querySelector(selector);
  }

  // `series` holds [time, value] pairs. `mark` is a level to draw dashed, and `missed` are times.
  // The line breaks where nothing is known for longer than `gap`. `alone` holds [start, end] pairs.
  draw(series, end, { value, mark = null, missed = [], gap = Infinity, alone = [] }) {
    const known = series.filter(([, y]) => y !== null && y !== undefined);
    const values = [...known.map(([, y]) => y), ...(mark === null ? [] : [mark])];
    let low = this.dots ? 0 : Math.min(...values);
    let high = Math.max(...values);
    if (!values.length) [low, high] = [0, 1];
    // A floor, so that rounding errors do not look like motion.
    const pad = Math.max(0.1 * (high - low), 1e-3);
    [low, high] = [this.dots ? 0 : low - pad, high + pad];
    const across = (t) => (1000 * (1 + (t - end) / SPAN)).toFixed(1);
    const up = (y) => (100 * (high - y) / (high - low)).toFixed(1);
    const joins = (t, i) => i && t - known[i - 1][0] <= gap;
    const step = ([t, y], i) =>
      this.dots ? `M${across(t)} ${up(y)}h0` : `${joins(t, i) ? "L" : "M"}${across(t)} ${up(y)}`;
    this.part(".line").setAttribute("d", known.map(step).join(""));
    this.part(".mark").setAttribute("d", mark === null ? "" : `M0 ${up(mark)}H1000`);
    this.part(".missed").setAttribute("d", missed.map((t) => `M${across(t)} 0V100`).join(""));
    this.part(".alone").setAttribute("d", alone.map(([from, to]) => `M${across(from)} 0V100H${across(to)}V0z`).join(""));
    this.part(".high").textContent = shown(high);
    this.part(".low").textContent = shown(low);
    this.part(".value").textContent = value;
  }
}
