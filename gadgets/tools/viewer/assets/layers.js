// What a pane can show: an image, a companion, or the difference of two results.

import { largest, number } from "./dom.js";
import { mainLayer } from "./position.js";

// Layers that name the same `window` are shown at the same levels.
const KNOWN_LAYERS = new Map([
  ["result", { title: "Reconstruction", window: "image" }],
  ["other", { window: "image" }],
  ["difference", { title: "Difference", window: "difference", signed: true }],
  ["zero_filled", { title: "Zero filling", window: "image" }],
  ["network_share", { title: "Network's share", window: "share", signed: true }],
  ["result_phase", { title: "Phase", window: "phase" }],
  ["other_phase", { title: "Phase of B", window: "phase" }],
  ["error_map", { title: "Error map", window: "error" }],
]);
// An error map is at its brightest no sooner than at this share of the image's window, so that a
// good image's map is faint.
const LEAST_ERROR_RANGE = 0.12;

export function describeLayer(name, names) {
  const known = KNOWN_LAYERS.get(name) ?? { title: name.replaceAll("_", " "), window: `own ${name}` };
  const side = names ? ["result", "other"].indexOf(name) : -1;
  return { ...known, name, title: side < 0 ? known.title : `${"AB"[side]}: ${names[side]}` };
}

/** The names of the layers that a series has, in the order of their panes. */
export function layersOf(position) {
  const found = new Set(position.members.flatMap(({ image }) => Object.keys(image.layers)));
  if (position.members.some(({ image }) => image.difference)) found.add("difference");
  return [...new Set([...KNOWN_LAYERS.keys(), ...found])].filter((name) => found.has(name));
}

/** The levels that suit all of `images`. */
export function fittingLevels(layer, images, matched) {
  if (layer.window === "phase") return { low: -Math.PI, high: Math.PI };
  if (layer.window === "difference") {
    const high = largest(images.map((image) => image.difference?.largest[+matched])) / 2 || 1;
    return { low: -high, high };
  }
  const stored = images.map((image) => (layer.window === "image" ? mainLayer(image) : image.layers[layer.name]));
  let high = largest(stored.map((each) => each?.window[1]));
  if (layer.window === "error") {
    high = Math.max(high, LEAST_ERROR_RANGE * fittingLevels({ window: "image" }, images).high);
  }
  high ||= 1;
  return { low: layer.signed || stored.some((each) => each?.window[0] < 0) ? -high : 0, high };
}

/** `{plane, factor, remark}` for a pane. `plane` is null where the image lacks the layer. */
export async function loadLayer(name, { image, channel, partition }, planes, matched) {
  const get = (key) => planes.get(image.layers[key], channel, partition);
  const factor = matched && image.difference ? image.difference.factor : 1;
  if (name === "other") {
    return { plane: await get(name), factor, remark: factor === 1 ? "" : `shown × ${number(factor)}` };
  }
  if (name !== "difference") return { plane: await get(name), factor: 1 };
  const [a, b, phaseA, phaseB] = await Promise.all(["result", "other", "result_phase", "other_phase"].map(get));
  if (!(image.difference && a && b)) return { plane: null };
  const formula = factor === 1 ? "A − B" : `A − ${number(factor)} B`;
  if (!(phaseA && phaseB)) {
    const values = a.values.map((value, i) => value - factor * b.values[i]);
    return { plane: { ...a, values }, factor: 1, remark: formula };
  }
  const values = a.values.map((value, i) => {
    const [other, angle] = [factor * b.values[i], phaseB.values[i] - phaseA.values[i]];
    return Math.hypot(value - other * Math.cos(angle), other * Math.sin(angle));
  });
  return { plane: { ...a, values }, factor: 1, remark: `|${formula}|, complex` };
}
