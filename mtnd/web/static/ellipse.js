// Where a caller may be, to scale and with north up. Earlier fixes are dashed.

import { el, svg } from "./dom.js";

const WIDTH = 360;
const HEIGHT = 240;
const METRES_IN_A_DEGREE = 111_320;

export function ellipseView(fixes) {
  const best = fixes.at(-1);
  const reach = Math.max(best.semi_major ?? 0, best.semi_minor ?? 0, 1);
  const scale = (HEIGHT * 0.36) / reach;
  const bar = roundLength(reach);
  const [left, bottom] = [14 - WIDTH / 2, HEIGHT / 2 - 14];
  const size = `${best.semi_major} m by ${best.semi_minor ?? best.semi_major} m from its centre`;
  return el(
    "figure",
    svg(
      "svg.fix",
      {
        viewBox: `${-WIDTH / 2} ${-HEIGHT / 2} ${WIDTH} ${HEIGHT}`,
        role: "img",
        "aria-label": `An ellipse of ${size}`,
      },
      fixes.map((fix) => outline(fix, best, scale)),
      svg("path.ink", { d: "M-6 0H6M0 -6V6" }),
      svg("path.ink.bar", { d: `M${left} ${bottom - 5}v5h${bar * scale}v-5` }),
      svg("text", { x: left, y: bottom - 10 }, bar < 1000 ? `${bar} m` : `${bar / 1000} km`),
      svg("text", { x: -left, y: 10 - bottom, "text-anchor": "end" }, "N ↑"),
    ),
    el("figcaption.quiet", `Fix ${fixes.length}: ${size}`),
  );
}

function outline(fix, centre, scale) {
  const east = (fix.lon - centre.lon) * METRES_IN_A_DEGREE * Math.cos((centre.lat * Math.PI) / 180);
  const north = (fix.lat - centre.lat) * METRES_IN_A_DEGREE;
  const major = fix.semi_major ?? 0;
  // With no angle the ellipse could lie any way, so only the circle around it is true.
  const minor = fix.angle === undefined ? major : (fix.semi_minor ?? major);
  return svg(fix === centre ? "ellipse.best" : "ellipse.earlier", {
    rx: minor * scale,
    ry: major * scale,
    // The angle is the major axis's, clockwise from north.
    transform: `translate(${east * scale} ${-north * scale}) rotate(${fix.angle ?? 0})`,
  });
}

/** The largest of 1, 2, 5, 10, 20… that fits. */
function roundLength(metres) {
  const decade = 10 ** Math.floor(Math.log10(metres));
  return decade * [5, 2, 1].find((step) => step * decade <= metres);
}
