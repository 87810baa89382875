// What the viewer is showing, and the ways to change it. Each change is followed by `refresh`.

import { clamp } from "./dom.js";
import { describeLayer, fittingLevels, layersOf } from "./layers.js";
import { Planes } from "./planes.js";
import { Position } from "./position.js";

// Two results start on one scale if theirs differ by more than this.
const SCALE_TOLERANCE = 0.05;

export class Viewer {
  /** Called, and awaited, to bring each part of the screen up to date. */
  painters = [];
  tool = "window";
  options = { overlay: false, invert: false, smooth: true, upright: true, matched: false };
  view = { zoom: 1, pan: [0, 0], pixel: null, pane: null };
  framesPerSecond = 12;
  #levels = new Map();
  #layerNames = new Map();
  #cine = null;
  #painting = false;
  #stale = false;

  constructor(scan) {
    this.scan = scan;
    this.planes = new Planes(scan.binning);
    this.positions = scan.series.map((series) => new Position(series, scan.images));
    this.position = this.positions[0];
    this.members = this.positions.flatMap((position) => position.members);
    this.doubtful = this.members.filter(({ image }) => image.warnings.length);
    this.shown = new Set(scan.names ? ["result", "other", "difference"] : ["result", "zero_filled"]);
    const factors = scan.images.flatMap((image) => image.difference?.factor ?? []).sort((a, b) => a - b);
    this.options.matched = Math.abs(factors[factors.length >> 1] - 1) > SCALE_TOLERANCE;
  }

  get playing() {
    return this.#cine !== null;
  }

  /** The names of the layers that the current series has. */
  get layerNames() {
    if (!this.#layerNames.has(this.position)) this.#layerNames.set(this.position, layersOf(this.position));
    return this.#layerNames.get(this.position);
  }

  layer(name) {
    return describeLayer(name, this.scan.names);
  }

  /** A layer's `{low, high}` in the current series. Changing them changes the picture. */
  levels(layer) {
    const matched = layer.window === "difference" && this.options.matched;
    const key = `${this.positions.indexOf(this.position)} ${layer.window} ${matched}`;
    const images = () => this.position.members.map(({ image }) => image);
    if (!this.#levels.has(key)) this.#levels.set(key, fittingLevels(layer, images(), matched));
    return this.#levels.get(key);
  }

  /** Widen a window by a factor, and move its centre by a share of its width. */
  changeLevels(layer, widen, shift) {
    const levels = this.levels(layer);
    const fixedCentre = layer.signed || layer.window === "error";
    const width = levels.high - levels.low;
    const centre = fixedCentre ? 0 : (levels.low + levels.high) / 2 + shift * width;
    const [low, high] = [levels.low, levels.high].map((level) =>
      fixedCentre ? level * widen : centre + (level - levels.low - width / 2) * widen,
    );
    if (high > low && Number.isFinite(high - low)) Object.assign(levels, { low, high });
  }

  fitLevelsToImage() {
    for (const layer of this.layerNames.map((name) => this.layer(name))) {
      Object.assign(this.levels(layer), fittingLevels(layer, [this.position.image], this.options.matched));
    }
  }

  /** `about` stays where it is; it counts in pixels from a pane's middle. */
  zoom(factor, about = [0, 0]) {
    const zoom = clamp(this.view.zoom * factor, 0.25, 64);
    this.view.pan = this.view.pan.map((pan, i) => about[i] - ((about[i] - pan) * zoom) / this.view.zoom);
    this.view.zoom = zoom;
  }

  pan(across, down) {
    this.view.pan = [this.view.pan[0] + across, this.view.pan[1] + down];
  }

  reset() {
    Object.assign(this.view, { zoom: 1, pan: [0, 0] });
    this.options.invert = false;
    this.#levels.clear();
  }

  toggleLayer(name) {
    if (!this.shown.delete(name)) this.shown.add(name);
  }

  goTo(member) {
    this.pause();
    this.position = member.position;
    this.position.member = member;
  }

  /** The next of `members` after the current image, or with `by` −1 the one before it. */
  goToNext(members, by = 1) {
    const wanted = new Set(members);
    const [start, count] = [this.members.indexOf(this.position.member), this.members.length];
    for (let distance = 1; distance <= count; distance++) {
      const member = this.members[(start + by * distance + count) % count];
      if (wanted.has(member)) return this.goTo(member);
    }
  }

  stepSeries(by) {
    const index = clamp(this.positions.indexOf(this.position) + by, 0, this.positions.length - 1);
    this.goTo(this.positions[index].member);
  }

  play() {
    this.pause();
    if (!this.position.second) return;
    this.#cine = setInterval(() => {
      if (this.#painting) return; // A slow machine plays slower, and skips no frame.
      this.position.step(this.position.second, 1, true);
      this.refresh();
    }, 1000 / this.framesPerSecond);
  }

  pause() {
    clearInterval(this.#cine);
    this.#cine = null;
  }

  togglePlay() {
    if (this.playing) this.pause();
    else this.play();
  }

  /** A handler that makes a change and shows it. */
  doing(change) {
    return (event) => {
      change(event);
      this.refresh();
    };
  }

  /** Changes that come while it paints are painted together afterwards. */
  async refresh() {
    this.#stale = true;
    if (this.#painting) return;
    const app = document.getElementById("app");
    this.#painting = true;
    app.setAttribute("aria-busy", true);
    try {
      while (this.#stale) {
        this.#stale = false;
        for (const painter of this.painters) await painter();
      }
    } finally {
      this.#painting = false;
      app.setAttribute("aria-busy", false);
    }
  }
}
