// One picture on the screen, with the texts in its corners.

import { RAMPS, paint } from "./colours.js";
import { element, number } from "./dom.js";
import { edges } from "./geometry.js";

const MARGIN = 24;
const TEXTS = ["name", "about", "size", "levels", "message"];
const EDGES = ["top", "bottom", "left", "right"];

/** The matrix from a plane's pixels to a box, whose middle is the origin. */
export function placing({ width, height }, { sides, turn }, pixelsPerMillimetre) {
  return new DOMMatrix([...turn, 0, 0])
    .scale(pixelsPerMillimetre * sides[0], pixelsPerMillimetre * sides[1])
    .translate(-width / 2, -height / 2);
}

/** The pixels a millimetre at which a plane just fits a box. */
export function fitting({ width, height }, { sides, turn }, boxWidth, boxHeight) {
  const extent = [width * sides[0], height * sides[1]];
  const [across, down] = turn[0] ? extent : extent.toReversed();
  return Math.max(1e-3, Math.min(boxWidth / across, boxHeight / down));
}

export class Pane {
  #picture = document.createElement("canvas");
  #canvas = element("canvas");
  #texts = new Map([
    ...TEXTS.map((name) => [name, element("p", { class: name })]),
    ...EDGES.map((name) => [name, element("p", { class: `edge ${name}` })]),
  ]);
  #matrix = null;

  constructor(layer) {
    this.layer = layer;
    this.plane = null;
    const attributes = { class: "pane", "data-layer": layer.name, role: "img", "aria-label": layer.title };
    this.node = element("div", attributes, this.#canvas, [...this.#texts.values()]);
  }

  /** The pixel `[x, y]` under a pointer, or null. */
  pixelAt({ clientX, clientY }) {
    if (!this.plane) return null;
    const box = this.node.getBoundingClientRect();
    const point = this.#matrix.inverse().transformPoint({ x: clientX - box.left, y: clientY - box.top });
    const pixel = [Math.floor(point.x), Math.floor(point.y)];
    return this.valueAt(pixel) === undefined ? null : pixel;
  }

  valueAt([x, y]) {
    const { width, height, values } = this.plane ?? {};
    return x >= 0 && y >= 0 && x < width && y < height ? values[y * width + x] : undefined;
  }

  /**
   * `scene` has what `paint` takes, the plane's `geometry` and `lie`, and the corners' `texts`.
   * `view` has the zoom, the pan and the pixel under the pointer, which all panes share.
   */
  draw(scene, view) {
    const { width, height } = this.node.getBoundingClientRect();
    const density = window.devicePixelRatio;
    Object.assign(this.#canvas, { width: Math.round(width * density), height: Math.round(height * density) });
    this.plane = scene.plane;
    this.node.classList.toggle("doubtful", scene.doubtful);
    const texts = { ...scene.texts, ...(scene.plane && edges(scene.geometry, scene.lie.turn)) };
    for (const [name, node] of this.#texts) node.textContent = [texts[name]].flat().filter(Boolean).join("\n");
    if (!scene.plane) return;

    const scale = view.zoom * fitting(scene.plane, scene.lie, width - 2 * MARGIN, height - 2 * MARGIN);
    const middle = new DOMMatrix().translate(width / 2 + view.pan[0], height / 2 + view.pan[1]);
    this.#matrix = middle.multiply(placing(scene.plane, scene.lie, scale));
    const { low, high } = scene.levels;
    paint(this.#picture, { ...scene, levels: { low: low / scene.factor, high: high / scene.factor } });
    const context = this.#canvas.getContext("2d");
    context.setTransform(new DOMMatrix().scale(density).multiply(this.#matrix));
    context.imageSmoothingEnabled = view.smooth;
    context.drawImage(this.#picture, 0, 0);

    context.setTransform(new DOMMatrix().scale(density));
    Object.assign(context, { font: "11px system-ui, sans-serif", strokeStyle: "#dde3ea", fillStyle: "#dde3ea" });
    Object.assign(context, { shadowColor: "#000", shadowBlur: 2 });
    if (scene.geometry.measured) drawRuler(context, scale, width, height);
    if (scene.overlay) drawColourBar(context, RAMPS.heat, 0, scene.overlay.high, height);
    else if (this.layer.signed) drawColourBar(context, scene.colours, low, high, height);
    if (view.pixel && view.pane !== this && this.valueAt(view.pixel) !== undefined) {
      drawCrosshair(context, this.#matrix.transformPoint({ x: view.pixel[0] + 0.5, y: view.pixel[1] + 0.5 }));
    }
  }
}

function drawRuler(context, scale, width, height) {
  const most = height / 4 / scale;
  const decade = 10 ** Math.floor(Math.log10(most));
  const length = decade * ([5, 2, 1].find((step) => step * decade <= most) ?? 1);
  const [x, bottom] = [Math.round(width) - 9.5, height / 2 - 24];
  context.beginPath();
  context.moveTo(x, bottom);
  context.lineTo(x, bottom - length * scale);
  for (let tick = 0; tick <= 5; tick++) {
    const y = Math.round(bottom - (tick / 5) * length * scale) + 0.5;
    context.moveTo(x, y);
    context.lineTo(x - (tick % 5 ? 4 : 8), y);
  }
  context.stroke();
  context.textAlign = "right";
  context.fillText(`${number(length)} mm`, x + 1, bottom - length * scale - 5);
}

function drawColourBar(context, colours, low, high, height) {
  const [top, length] = [height / 2 + 32, Math.min(110, height / 6)];
  const gradient = context.createLinearGradient(0, top + length, 0, top);
  for (let level = 0; level < 256; level += 15) gradient.addColorStop(level / 255, `rgb(${colours[level]})`);
  context.textAlign = "left";
  context.fillText(number(high, 2), 8, top - 4);
  context.fillText(number(low, 2), 8, top + length + 12);
  context.fillStyle = gradient;
  context.fillRect(8, top, 8, length);
}

function drawCrosshair(context, { x, y }) {
  context.strokeStyle = "#5cb8f0";
  context.beginPath();
  for (const [across, down] of [[1, 0], [-1, 0], [0, 1], [0, -1]]) {
    context.moveTo(x + 3 * across, y + 3 * down);
    context.lineTo(x + 10 * across, y + 10 * down);
  }
  context.stroke();
}
