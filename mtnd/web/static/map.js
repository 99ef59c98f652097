// Maps, on Leaflet. With no tiles set nothing is fetched, and what is drawn is still to scale.

import { button, el, joined, show } from "./dom.js";
import { fragment, incidentLink, state } from "./state.js";
import { needsUnit, place, stateWords } from "./words.js";

const METRES_IN_A_DEGREE = 111_320;
const OUTLINE_STEPS = 72;
const CLOSEST = 22;
// A point by itself is shown with about this many metres around it.
const SURROUNDINGS = 500;
const MOST_LABELLED = 25;

// Leaflet writes markup only to test for SVG and VML, and its scale's words. No other gets through.
window.trustedTypes?.createPolicy("default", {
  createHTML(html) {
    if (html.startsWith("<v:shape")) return "";
    return /^(<svg\/>|[\d.]* ?k?m?)$/.test(html) ? html : null;
  },
});

/** @returns {Promise<typeof import("leaflet")>} */
const loadLeaflet = () => import(new URL("leaflet-src.esm.js", import.meta.url).href);

/**
 * Gives its element, and `draw(painter)`. A painter gets Leaflet and an empty layer, and gives the
 * bounds of what it drew. The view follows those until the dispatcher moves it.
 */
function mapView(label) {
  const canvas = el("div.canvas", { role: "group", "aria-label": label });
  const controls = el("div.buttons.controls");
  const { tiles, max_zoom, attribution } = state.settings.map ?? {};
  const credit = el("small.credit", tiles ? attribution : "No tiles are set. North is up.");
  const element = el("div.map", canvas, controls, credit);
  let bounds;
  let following = true;

  const ready = loadLeaflet().then((L) => {
    const still = { zoomAnimation: false, fadeAnimation: false, inertia: false };
    const bare = { zoomControl: false, attributionControl: false };
    const map = L.map(canvas, {
      ...still,
      ...bare,
      maxZoom: CLOSEST,
      zoomSnap: tiles ? 1 : 0.25,
    }).setView([0, 0], 2);
    if (tiles) {
      const zooms = { maxNativeZoom: max_zoom, maxZoom: CLOSEST };
      L.tileLayer(tiles, { ...zooms, referrerPolicy: "strict-origin" })
        .on("tileerror", () => show(credit, "▲ Some tiles could not be loaded. ", attribution))
        .addTo(map);
    }
    L.control.scale({ imperial: false }).addTo(map);
    const fit = () => {
      if (!following || !bounds?.isValid() || !canvas.clientHeight) return;
      const margin = Math.min(canvas.clientWidth, canvas.clientHeight) / 8;
      map.fitBounds(bounds, { padding: [margin, margin], animate: false });
    };
    const leave = () => (following = false);
    for (const name of ["pointerdown", "wheel", "keydown"]) canvas.addEventListener(name, leave);
    const zoom = (sign, name, step) =>
      button(sign, () => [leave(), map.setZoom(map.getZoom() + step)], {
        kind: "small.repeats",
        "aria-label": name,
      });
    const refit = button("Fit", () => [(following = true), fit()], { kind: "small" });
    show(controls, zoom("+", "Zoom in", 1), zoom("−", "Zoom out", -1), refit);
    const watcher = new ResizeObserver(() => {
      if (canvas.isConnected) return [map.invalidateSize({ animate: false }), fit()];
      watcher.disconnect();
      map.remove();
    });
    watcher.observe(canvas);
    return { L, fit, layer: L.featureGroup().addTo(map) };
  });
  ready.catch(() => show(credit, "▲ The map could not be loaded."));

  /** @param {(L: typeof import("leaflet"), layer: import("leaflet").FeatureGroup) => any} painter */
  function draw(painter) {
    ready.then(
      ({ L, fit, layer }) => {
        if (!canvas.isConnected) return;
        bounds = painter(L, layer.clearLayers());
        fit();
      },
      () => {},
    );
  }
  return { element, draw };
}

/**
 * @param {Point & Ellipse} fix
 * @returns {[number, number][]}
 */
function outline({ lat, lon, semi_major, semi_minor, angle }) {
  const major = semi_major ?? semi_minor ?? 0;
  // With no angle the ellipse could lie any way, so only the circle around it is true.
  const minor = angle === undefined ? major : (semi_minor ?? major);
  // The angle is the major axis's, clockwise from north.
  const turn = ((angle ?? 0) * Math.PI) / 180;
  return Array.from({ length: OUTLINE_STEPS }, (_, step) => {
    const around = (2 * Math.PI * step) / OUTLINE_STEPS;
    const [along, across] = [major * Math.cos(around), minor * Math.sin(around)];
    const north = along * Math.cos(turn) - across * Math.sin(turn);
    const east = along * Math.sin(turn) + across * Math.cos(turn);
    const shrinking = Math.cos((lat * Math.PI) / 180);
    return [lat + north / METRES_IN_A_DEGREE, lon + east / METRES_IN_A_DEGREE / shrinking];
  });
}

/** Where a caller may be. Earlier fixes are dashed. */
export function callerMap() {
  const { element, draw } = mapView("Where the caller may be");
  /** @param {(Point & Ellipse)[]} fixes */
  const showFixes = (fixes) =>
    draw((L, layer) => {
      const best = fixes[fixes.length - 1];
      const shapes = fixes.map((fix) => {
        const className = fix === best ? "best" : "earlier";
        return L.polygon(outline(fix), { className, noClip: true, smoothFactor: 0 }).addTo(layer);
      });
      const centre = L.circleMarker([best.lat, best.lon], { radius: 2, className: "centre" });
      centre.addTo(layer);
      const sized = best.semi_major || best.semi_minor;
      return sized ? shapes.at(-1)?.getBounds() : centre.getLatLng().toBounds(SURROUNDINGS);
    });
  return { element, showFixes };
}

/** Gives the page's element, and the function that keeps it current. */
export function mapPage() {
  const { element, draw } = mapView("Open incidents");
  const unplaced = el("p.quiet.unplaced");
  let drawn;

  function update() {
    const all = new Map(state.open);
    const sought = state.page?.incident;
    if (sought) all.set(sought.id, sought);
    const placed = [...all.values()].filter(({ point }) => point);
    const missing = all.size - placed.length;
    show(unplaced, missing > 0 && el("b.caution", `▲ ${missing} with no position, not shown. `));
    unplaced.append("A pin has its code. A square one waits for a unit.");
    const labelled = placed.length <= MOST_LABELLED;
    const pins = placed.map((incident) => ({ incident, pin: pin(incident, labelled) }));
    const look = JSON.stringify(
      pins.map(({ incident, pin }) => [incident.point, incident.shape, pin.outerHTML]),
    );
    if (look === drawn) return;
    drawn = look;
    draw((L, layer) => {
      const everything = L.latLngBounds([]);
      let chosen;
      for (const { incident, pin } of pins) {
        const { lat, lon } = /** @type {Point} */ (incident.point);
        const icon = L.divIcon({ html: pin, className: "", iconSize: [0, 0] });
        const zIndexOffset = needsUnit(incident) ? 1000 : 0;
        L.marker([lat, lon], { icon, keyboard: false, zIndexOffset }).addTo(layer);
        const radius = incident.shape?.radius ?? 0;
        if (radius) L.circle([lat, lon], { radius, className: "best" }).addTo(layer);
        const around = L.latLng(lat, lon).toBounds(Math.max(SURROUNDINGS, 2 * radius));
        everything.extend(around);
        if (incident.id === fragment("map")) chosen = around;
      }
      return chosen ?? everything;
    });
  }
  return { element: el("div.stack.filling", el("h2", "Map"), element, unplaced), update };
}

/** @param {Incident} incident */
function pin(incident, labelled) {
  const kind = needsUnit(incident) && !incident.test ? "waits" : `code-${incident.urgency}`;
  const words = [incident.test && "TEST", place(incident), stateWords(incident)];
  return el(
    "a.pin",
    { href: incidentLink(incident.id), title: joined(words, " · ") },
    el(`b.${kind}`, incident.test ? "T" : incident.urgency),
    labelled && el("span", place(incident).split(",")[0]),
  );
}
