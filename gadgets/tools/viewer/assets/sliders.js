// A slider for each axis of the series, and the cine's controls.

import { capital, clamp, element, fill } from "./dom.js";

function slider(viewer, position, axis) {
  const id = `axis-${axis.name}`;
  const move = () => {
    position.moveTo(axis, input.valueAsNumber);
    if (axis !== position.main) position.second = axis;
  };
  const input = element("input", { id, type: "range", min: 0, max: axis.values.length - 1, oninput: viewer.doing(move) });
  const [label, count, keys] = [element("label", { for: id }), element("span", { class: "soft" }), element("kbd")];
  const update = () => {
    const rank = position.rank(axis);
    input.value = rank;
    label.textContent = `${capital(axis.title)} ${axis.values[rank]}`;
    count.textContent = `${rank + 1} / ${axis.values.length}`;
    keys.textContent = axis === position.main ? "↑↓" : axis === position.second ? "←→" : "";
  };
  return { node: element("div", { class: "axis" }, label, input, count, keys), update };
}

function cine(viewer) {
  const changeRate = () => {
    rate.value = viewer.framesPerSecond = clamp(rate.valueAsNumber || 1, 1, 60);
    if (viewer.playing) viewer.play();
  };
  const rate = element("input", {
    id: "rate", type: "number", min: 1, max: 60, value: viewer.framesPerSecond, onchange: changeRate,
  });
  const button = element("button", { id: "play", title: "Cine [Space]", onclick: viewer.doing(() => viewer.togglePlay()) });
  const unit = element("label", { for: "rate", class: "soft" }, "frames/s");
  const update = () => {
    button.textContent = viewer.playing ? "Pause" : "Play";
    button.setAttribute("aria-pressed", viewer.playing);
  };
  return { node: element("div", { class: "axis", style: "flex: none" }, button, rate, unit), update };
}

/** The sliders' painter. */
export function mountSliders(viewer) {
  let built = null;
  let controls = [];
  return () => {
    const { position } = viewer;
    if (built !== position) {
      built = position;
      controls = position.axes.map((axis) => slider(viewer, position, axis));
      if (controls.length) controls.push(cine(viewer));
      fill("sliders", controls.map(({ node }) => node));
    }
    for (const { update } of controls) update();
  };
}
