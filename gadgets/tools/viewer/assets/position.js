// Which plane of a series is shown, and how to move from it.

import { clamp } from "./dom.js";

const AXIS_NAMES = { contrast: "echo" };
const IN_SPACE = ["partition", "slice"];
const IN_TIME = ["phase", "repetition"];

export class Position {
  #byPlace;

  /** `series` as arrangement.py describes it; `images` are all the page's records. */
  constructor(series, images) {
    const [channels, depth] = series.shape;
    const within = (name, count) => ({ name, values: [...Array(count).keys()], within: true });
    this.series = series;
    this.members = series.images.map(({ at, index }) => ({ at, image: images[index], position: this }));
    this.#byPlace = new Map(this.members.map((member) => [String(member.at), member]));
    this.axes = [...series.axes, within("partition", depth), within("channel", channels)]
      .filter((axis) => axis.values.length > 1)
      .map((axis, column) => ({ ...axis, column, title: AXIS_NAMES[axis.name] ?? axis.name }));
    /** What the wheel moves, and what the left and right keys and the cine move. */
    this.main = this.#first(IN_SPACE) ?? this.axes[0];
    this.second = this.#first(IN_TIME) ?? this.axes.find((axis) => axis !== this.main) ?? this.main;
    this.partition = Math.floor(depth / 2);
    this.channel = 0;
    this.member = this.members[0];
    const slices = this.axis("slice");
    if (slices) this.moveTo(slices, Math.floor(slices.values.length / 2));
    if (!hasPixels(this.member)) this.member = this.members.find(hasPixels) ?? this.member;
  }

  get image() {
    return this.member.image;
  }

  axis(name) {
    return this.axes.find((axis) => axis.name === name);
  }

  rank(axis) {
    return axis.within ? this[axis.name] : this.member.at[axis.column];
  }

  /** Where a scan lacks that very image, it goes to the nearest one of that rank. */
  moveTo(axis, rank) {
    if (axis.within) this[axis.name] = rank;
    else this.member = this.#along(axis, rank) ?? this.#nearest(axis, rank);
  }

  /** Images that the page has left out are passed over. */
  step(axis, by, wrap = false) {
    if (!axis) return;
    const count = axis.values.length;
    const bounded = (rank) => (wrap ? (rank + count * count) % count : clamp(rank, 0, count - 1));
    const next = bounded(this.rank(axis) + by);
    for (let further = 0; further < count && !axis.within; further++) {
      const member = this.#along(axis, bounded(next + further * Math.sign(by)));
      if (member && hasPixels(member)) return this.moveTo(axis, member.at[axis.column]);
    }
    this.moveTo(axis, next);
  }

  #first(names) {
    return names.map((name) => this.axis(name)).find(Boolean);
  }

  #along(axis, rank) {
    return this.#byPlace.get(String(this.member.at.with(axis.column, rank)));
  }

  #nearest(axis, rank) {
    const distance = ({ at }) => at.reduce((sum, each, i) => sum + Math.abs(each - this.member.at[i]), 0);
    const candidates = this.members.filter(({ at }) => at[axis.column] === rank);
    return candidates.reduce((best, member) => (distance(member) < distance(best) ? member : best));
  }
}

/** The layer that gives an image its geometry; undefined if the page has left the image out. */
export function mainLayer(image) {
  return image.layers.result ?? image.layers.other;
}

export function hasPixels(member) {
  return Boolean(mainLayer(member.image));
}
