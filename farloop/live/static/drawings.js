// A picture of each kind of plant. A positive angle leans to the left.

const POLE = 120;

function add(parent, tag, attributes) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  parent.append(element);
  return element;
}

// The frame leaves room for the pole at any angle, hanging too.
function frame(svg, halfWidth, above, below) {
  svg.setAttribute("viewBox", `${-halfWidth} ${-above} ${2 * halfWidth} ${above + below}`);
}

function rotate(element, angle) {
  element.setAttribute("transform", `rotate(${(-angle * 180) / Math.PI})`);
}

function pole(parent) {
  const group = add(parent, "g", { class: "pole" });
  add(group, "path", { class: "moving", d: `M0 0V${-POLE}` });
  add(group, "circle", { class: "solid", cy: -POLE, r: 12 });
  add(parent, "circle", { class: "body", r: 6 });
  return (angle) => rotate(group, angle);
}

function pendulum(svg) {
  frame(svg, 200, 150, 140);
  add(svg, "path", { class: "guide", d: "M0 0V-145" });
  add(svg, "path", { class: "body", d: "M0 0 24 40H-24ZM-70 40H70" });
  const lean = pole(svg);
  return (x) => lean(x[0]);
}

function cartpole(svg, facts) {
  frame(svg, 300, 150, 140);
  const track = facts.state_limits[0] ?? 4 * facts.drawing.pole_centre;
  add(svg, "path", { class: "body", d: "M-195 20V38H195V20V38H-195" });
  if (["voltage", "acceleration"].includes(facts.drawing.drive)) {
    add(svg, "rect", { class: "body", x: -240, y: -6, width: 40, height: 44, rx: 4 });
    add(svg, "path", { class: "body", d: "M-220 5H220M-220 17H220" });
    for (const cx of [-220, 220]) add(svg, "circle", { class: "solid", cx, cy: 11, r: 8 });
  }
  const target = add(svg, "path", { class: "guide", d: "M0 55V-145" });
  const cart = add(svg, "g", {});
  add(cart, "rect", { class: "body", x: -32, y: 0, width: 64, height: 24, rx: 4 });
  for (const cx of [-18, 18]) add(cart, "circle", { class: "body", cx, cy: 29, r: 8 });
  const lean = pole(cart);
  const place = (element, position) =>
    element.setAttribute("transform", `translate(${160 * Math.max(-1, Math.min(position / track, 1))})`);
  return (x, setPoint) => {
    place(cart, x[0]);
    place(target, setPoint[0]);
    lean(x[2]);
  };
}

// Seen from the front and a little above, with the arm towards the viewer at zero.
function rotary(svg, facts) {
  const tilt = 0.35;
  const arm = Math.min((POLE * facts.drawing.arm_length) / facts.drawing.pendulum_length, 120);
  const reach = POLE + arm * tilt + 12;
  frame(svg, 200, reach + 20, reach - 20);
  add(svg, "rect", { class: "body", x: -28, y: -20, width: 56, height: 60, rx: 4 });
  add(svg, "ellipse", { class: "guide", cy: -20, rx: arm, ry: arm * tilt });
  const rods = add(svg, "path", { class: "moving pole", "stroke-linejoin": "round" });
  const tip = add(svg, "circle", { class: "solid", r: 8 });
  return ([turn, angle]) => {
    const [right, near] = [Math.sin(turn), Math.cos(turn)];
    const hinge = [arm * right, arm * near * tilt - 20];
    const sideways = -POLE * Math.sin(angle);
    const end = [
      hinge[0] + sideways * near,
      hinge[1] - sideways * right * tilt - POLE * Math.cos(angle),
    ];
    rods.setAttribute("d", `M0 -20L${hinge}L${end}`);
    tip.setAttribute("cx", end[0]);
    tip.setAttribute("cy", end[1]);
  };
}

// The wheel's angle is measured against the pendulum, so it turns inside the pendulum's group.
function wheel(svg) {
  const [rod, rim] = [96, 40];
  frame(svg, 200, 168, 168);
  add(svg, "path", { class: "guide", d: "M0 0V-155" });
  add(svg, "path", { class: "body", d: "M0 0 24 40H-24ZM-70 40H70" });
  const group = add(svg, "g", { class: "pole" });
  add(group, "path", { class: "moving", d: `M0 0V${-rod}` });
  const axle = add(group, "g", { transform: `translate(0 ${-rod})` });
  add(axle, "circle", { class: "moving", r: rim, fill: "none" });
  const spokes = add(axle, "g", { class: "wheel" });
  add(spokes, "path", { class: "body", d: `M${-rim} 0H${rim}M0 ${-rim}V${rim}` });
  add(spokes, "circle", { class: "solid", cx: rim - 13, r: 6 });
  add(svg, "circle", { class: "body", r: 6 });
  return ([angle, , spin]) => {
    rotate(group, angle);
    rotate(spokes, spin);
  };
}

const KINDS = new Map(Object.entries({ pendulum, cartpole, rotary, wheel }));

// Draws the plant once, and returns a function that moves it; null for a plant with no picture.
export function drawing(svg, facts) {
  return KINDS.get(facts.drawing?.kind)?.(svg, facts) ?? null;
}
