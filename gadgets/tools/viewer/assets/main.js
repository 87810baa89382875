// Starts the viewer on the scan that page.py has put into the page.

import { mountCommands } from "./commands.js";
import { fill } from "./dom.js";
import { mountInspector } from "./inspector.js";
import { mountOverview } from "./overview.js";
import { mountSliders } from "./sliders.js";
import { mountStage } from "./stage.js";
import { Viewer } from "./viewer.js";

function start(scan) {
  const viewer = new Viewer(scan);
  const count = `${scan.images.length} ${scan.images.length === 1 ? "image" : "images"}`;
  const warned = viewer.doubtful.length ? `${viewer.doubtful.length} with a warning` : !scan.warnings.length && "no warning";
  const estimate = scan.estimate && `Estimated error${scan.names ? " of A" : ""} ${scan.estimate}`;
  fill("title", scan.title);
  fill("headline", [estimate, count, warned].filter(Boolean).join("  ·  "));
  // Not `close`, which would take the focus from a report that the viewer is a part of.
  document.getElementById("summary").removeAttribute("open");
  document.getElementById("waiting").remove();
  document.getElementById("app").hidden = false;
  viewer.painters = [mountCommands, mountSliders, mountStage, mountInspector, mountOverview].map((mount) => mount(viewer));
  viewer.refresh();
}

start(JSON.parse(document.getElementById("scan").textContent));
