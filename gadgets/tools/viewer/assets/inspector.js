// What stands beside the image: its error estimate, its warnings and its certificate.

import { drawing, element, fill, number, percent, table } from "./dom.js";

function energyPlot({ energy, accepted }) {
  if (energy.length < 2) return null;
  const [least, most] = [Math.min(...energy), Math.max(...energy)];
  const logarithmic = least > 0 && most > 10 * least;
  const height = logarithmic ? Math.log : (value) => value;
  const points = energy.map((value, step) => [
    56 + (196 * step) / (energy.length - 1),
    92 - (84 * (height(value) - height(least))) / (height(most) - height(least) || 1),
  ]);
  const marks = accepted.slice(0, energy.length - 1).map((taken, step) => {
    const [x, y] = points[step + 1];
    if (taken) return drawing("circle", { cx: x, cy: y, r: 2.5 });
    return drawing("path", { class: "rejected", d: `M${x - 3} ${y - 3}l6 6m-6 0l6 -6` });
  });
  const text = (x, y, anchor, words) => drawing("text", { x, y, "text-anchor": anchor }, words);
  return drawing(
    "svg",
    { class: "energy", viewBox: "0 0 260 116", role: "img", "aria-label": "The energy at each iteration" },
    drawing("path", { d: "M50 2V99H258" }),
    drawing("path", { d: `M${points.join("L")}` }),
    marks,
    text(46, 12, "end", number(most, 3)),
    text(46, 54, "end", logarithmic ? "log Φ" : "Φ"),
    text(46, 95, "end", number(least, 3)),
    text(154, 112, "middle", `energy, iterations 0 to ${energy.length - 1}`),
  );
}

function estimateOf(share, heading, doubtful) {
  const kind = share === null ? "none" : doubtful ? "doubtful" : "";
  const words = share === null ? "None for this image" : percent(share);
  return [element("h3", {}, heading), element("p", { class: `figure estimate ${kind}` }, words)];
}

function certificateOf({ certificate }, meta, heading) {
  if (!meta.has("CSMRI_StopReason")) return null;
  const { accepted } = certificate;
  const residual = Number(meta.get("CSMRI_DataResidual"));
  return [
    element("h3", {}, heading),
    table([
      ["Data residual", Number.isFinite(residual) && percent(residual)],
      ["Network's steps", accepted.length ? `${accepted.filter(Boolean).length} of ${accepted.length} accepted` : "no network ran"],
      ["Stop reason", meta.get("CSMRI_StopReason").replaceAll("_", " ")],
    ]),
    energyPlot(certificate),
  ];
}

function differenceOf({ difference }, matched) {
  if (!difference) return null;
  const identical = difference.largest[0] === 0;
  return [
    element("h3", {}, matched ? "Difference, on one scale" : "Difference"),
    element("p", { class: "figure", id: "difference" }, identical ? "Identical" : percent(difference.share[+matched])),
    !identical && table([
      ["Largest", number(difference.largest[+matched])],
      ["Scale, A over B", number(difference.factor, 6)],
      [matched ? "As stored" : "On one scale", percent(difference.share[+!matched])],
    ]),
  ];
}

/** The inspector's painter. */
export function mountInspector(viewer) {
  const { scan } = viewer;
  const opened = new Set();
  let painted = {};

  const folded = (heading, rows) => {
    const ontoggle = ({ target }) => (target.open ? opened.add(heading) : opened.delete(heading));
    const attributes = { open: opened.has(heading) && "", ontoggle };
    return rows.length > 0 && element("details", attributes, element("summary", {}, heading), table(rows));
  };
  const listed = (heading, texts, id) =>
    texts.length > 0 && [
      element("h3", {}, heading),
      element("div", { id }, texts.map((text) => element("p", { class: "doubt" }, text))),
    ];

  return () => {
    const [{ image }, { matched }] = [viewer.position, viewer.options];
    if (painted.image === image && painted.matched === matched) return;
    painted = { image, matched };
    const doubtful = image.warnings.length > 0;
    const sides = [["result", scan.names ? " of A" : ""], ["other", " of B"]]
      .map(([name, suffix]) => ({ layer: image.layers[name], suffix }))
      .filter(({ layer }) => layer)
      .map((side) => ({ ...side, meta: new Map(side.layer.meta.map((pair) => pair.map((id) => scan.texts[id]))) }));
    const estimates = scan.names
      ? sides.map(({ layer, suffix }) => [layer.certificate.estimate, suffix]).filter(([share]) => share !== null)
      : [[image.estimate, ""]];
    fill(
      "inspector",
      estimates.map(([share, suffix]) => estimateOf(share, `Estimated error${suffix}`, doubtful && !scan.names)),
      !scan.names && image.estimate !== null &&
        element("p", { class: "soft" }, "From the scan itself. It cannot see detail that left no trace in the data."),
      differenceOf(image, matched),
      listed("Warnings on this image", image.warnings.map((id) => scan.texts[id]), "warnings"),
      listed("Warnings on the scan", scan.warnings, "scan-warnings"),
      sides.map(({ layer, meta, suffix }) => certificateOf(layer, meta, `Certificate${suffix}`)),
      sides.map(({ meta, suffix }) => folded(`Meta${suffix}`, [...meta])),
    );
  };
}
